// From a request to the contracts that accept it and run at its time.
#pragma once

#include "serving/flights.hpp"
#include "serving/rules/index.hpp"

namespace balloc::serving {

class Request;

// It never changes, so threads may share it.
class Matcher {
  public:
    // `reads` names the fields that are read besides those of the rules, such as user_id. A time
    // without a zone is on `clock`.
    Matcher(std::shared_ptr<const RuleIndex> rules, std::optional<Flights> flights, Clock clock,
            View<std::string> reads);

    [[nodiscard]] Index contracts() const { return rules_->rules(); }
    [[nodiscard]] const RuleIndex& rules() const { return *rules_; }
    [[nodiscard]] const Clock& clock() const { return clock_; }

    // The header keys of all that it reads. Those of the rules come first.
    [[nodiscard]] const TextTable& fields() const { return fields_; }
    // The field of a name in any case and spacing, or kNone if it is not read.
    [[nodiscard]] Index field(std::string_view name) const;
    [[nodiscard]] Index field(std::string_view name, Arena& arena) const;
    // How a field's text is read, or null if nothing but its spelling matters.
    [[nodiscard]] const Reading* meaningful_reading(Index field) const;

    // The contracts' positions, rising, within the request. If there are flights, or "time" is
    // among `reads`, this also sets the request's `instant` and `local`. Throws BadInput for a time
    // that is no time, and for an absent one if there are flights. It allocates nothing.
    View<Index> match(Request& request) const;

  private:
    friend class Request;

    [[nodiscard]] std::string_view name_of(Index field) const;
    void read_time(Request& request) const;

    std::shared_ptr<const RuleIndex> rules_;
    std::optional<Flights> flights_;
    Clock clock_;
    Reading plain_;
    TextTable fields_;
    TextTable names_;  // the fields' usual spellings, which need no work to find their keys
    std::vector<Index> field_of_name_;
    Index time_ = kNone;  // the field, if the instant is wanted
};

// The cells of one request, and the room to match it. A thread keeps one and fills it anew.
class Request {
  public:
    explicit Request(const Matcher& matcher);

    // Makes every field absent, and frees what was put in `arena`.
    void clear();
    [[nodiscard]] Cell& cell(Index field) { return cells_[field]; }

    // Takes these contracts, in any order, out of the last match, and returns what is left.
    View<Index> without(View<Index> excluded);

    [[nodiscard]] bool has(Index field) const {
        return field != kNone && cells_[field].kind() != Cell::Kind::absent;
    }
    // The spelling of an id, so that 7, 7.0 and "7" are one. It is empty if there is none, and it
    // lasts until the next match.
    [[nodiscard]] std::string_view id(Index field) {
        return field == kNone ? std::string_view() : spelling_of(cells_[field], space_.arena);
    }
    // NaN if there is none. Throws BadInput if the cell holds something else.
    [[nodiscard]] double number(Index field);

    // See RuleIndex::classify.
    void classify(std::vector<Index>& signature);

    Arena arena{Workspace::kReservedBytes};      // for the text and the members of its cells
    Offset row = 0;                              // in its table, for messages
    Instant instant = kNoTime, local = kNoTime;  // the second is on the matcher's clock

  private:
    friend class Matcher;

    const Matcher& matcher_;
    std::vector<Cell> cells_;
    Workspace space_;
    Bits state_;
    Flights::Memory flights_;
    Buffer<Index> accepting_;
    Index accepted_ = 0;
    std::vector<std::uint8_t> is_excluded_;  // by contract; all are 0 between calls
};

}  // namespace balloc::serving
