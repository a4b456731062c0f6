// A book's rules, compiled: an Attribute for each column that they test, and one Circuit.
#pragma once

#include <functional>
#include <map>

#include "serving/rules/attribute.hpp"

namespace balloc::serving {

// How each column is read, by its header key.
struct Readings {
    std::map<std::string, Reading, std::less<>> by_column;
    Reading otherwise;
};

// The words that name a rule in a message, given its position.
using RuleName = std::function<std::string(Index)>;

// Throws BadInput for the first rule that is not valid.
[[nodiscard]] ParsedRules parse_rules(View<std::string_view> rules, const RuleName& name);

// It never changes, so threads may share it.
class RuleIndex {
  public:
    RuleIndex(const ParsedRules& rules, const Readings& readings);

    [[nodiscard]] Index rules() const { return rules_; }
    // The header keys of the cells that it reads. Field k of a request goes to attribute k. If a
    // weekday is taken from a time that no rule tests itself, that time is one more field.
    [[nodiscard]] const TextTable& fields() const { return fields_; }
    // The names of the columns as the rules have them.
    [[nodiscard]] const TextTable& spellings() const { return spellings_; }
    [[nodiscard]] const std::vector<Attribute>& attributes() const { return attributes_; }

    [[nodiscard]] Bits new_state() const { return circuit_.new_state(); }
    [[nodiscard]] Workspace new_workspace() const;

    // A bit for each rule that these cells meet, within `state`. See Circuit::settle for `mask`.
    View<Block> match(View<Cell> cells, Workspace& space, Bits& state, View<Block> mask) const;

    // Replaces `signature` with numbers that are equal for two requests only if no test tells them
    // apart.
    void classify(View<Cell> cells, Workspace& space, std::vector<Index>& signature) const;

  private:
    Circuit wire(const ParsedRules& rules, const Readings& readings);
    void read(View<Cell> cells, Workspace& space, Signals& signals) const;
    [[nodiscard]] Cell weekday_at(const Cell& time, const Reading& reading, Arena& arena) const;

    Index rules_;
    TextTable spellings_, fields_;
    std::vector<Attribute> attributes_;
    Index time_ = kNone;  // the field, if a weekday is taken from it
    Circuit circuit_;
};

}  // namespace balloc::serving
