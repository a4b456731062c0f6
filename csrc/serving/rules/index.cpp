#include "serving/rules/index.hpp"

#include <algorithm>

namespace balloc::serving {
namespace {

class CircuitSignals final : public Signals {
  public:
    CircuitSignals(const Circuit& circuit, Bits& state) : circuit_(circuit), state_(state) {}

    void turn_on(Index input) override { circuit_.turn_on(input, state_); }
    void set_dial(Index dial, Index rank) override { circuit_.set_dial(dial, rank, state_); }

  private:
    const Circuit& circuit_;
    Bits& state_;
};

// Lists the switches, and the dials with their ranks. A dial's number is made negative.
class ListedSignals final : public Signals {
  public:
    explicit ListedSignals(std::vector<Index>& switches) : switches_(switches) {}

    void turn_on(Index input) override { switches_.push_back(input); }
    void set_dial(Index dial, Index rank) override { dials.insert(dials.end(), {~dial, rank}); }

    std::vector<Index> dials;

  private:
    std::vector<Index>& switches_;
};

}  // namespace

ParsedRules parse_rules(View<std::string_view> rules, const RuleName& name) {
    ParsedRules parsed;
    for (Index k = 0; k < count(rules); ++k) {
        try {
            parsed.add(rules[k]);
        } catch (const BadInput& fault) {
            throw BadInput(name(k) + fault.what());
        }
    }
    return parsed;
}

RuleIndex::RuleIndex(const ParsedRules& rules, const Readings& readings)
    : rules_(count(rules.formulas().roots)),
      spellings_(rules.columns()),
      circuit_(wire(rules, readings)) {}

Circuit RuleIndex::wire(const ParsedRules& rules, const Readings& readings) {
    Arena arena;
    std::vector<Index> field_of;
    for (Index column = 0; column < rules.columns().size(); ++column)
        field_of.push_back(fields_.add(header_key(rules.columns()[column], arena)));
    std::vector<std::vector<Index>> tests(fields_.size());
    for (Index test = 0; test < count(rules.tests()); ++test)
        tests[field_of[rules.tests()[test].column]].push_back(test);
    Wiring wiring{std::vector<Literal>(2 * rules.tests().size())};
    for (Index field = 0; field < count(tests); ++field) {
        const auto found = readings.by_column.find(fields_[field]);
        const Reading& reading =
            found == readings.by_column.end() ? readings.otherwise : found->second;
        attributes_.emplace_back(std::string(fields_[field]), reading, rules, tests[field], wiring);
        if (reading.weekday) time_ = fields_.add("time");
    }
    return {rules.formulas(), wiring.literals, wiring.switches, wiring.dials};
}

Workspace RuleIndex::new_workspace() const {
    Index most = 0;
    for (const Attribute& attribute : attributes_) most = std::max(most, attribute.patterns());
    return {.marks = {std::vector<std::uint64_t>(most)}};
}

// It is missing unless the time is one date or timestamp.
Cell RuleIndex::weekday_at(const Cell& time, const Reading& reading, Arena& arena) const {
    Cell weekday = Cell::missing();
    const Shape shape = for_each_member(time, true, arena, [&](const Cell& single) {
        const SpelledTime when =
            meaning_of(single, time.notation.or_else(reading.notation), false, arena).time;
        if (when.kind == SpelledTime::Kind::undecided)
            throw BadInput(std::string(fields_[time_]) + " is " + in_quotes(single.text()) + ", " +
                           ambiguous_date(when, arena));
        if (when.kind == SpelledTime::Kind::moment)
            weekday = Cell::of_word(
                weekday_of(reading.clock ? reading.clock->shown(when.moment) : when.moment));
    });
    return shape == Shape::single ? weekday : Cell::missing();
}

void RuleIndex::read(View<Cell> cells, Workspace& space, Signals& signals) const {
    for (Index field = 0; field < count(attributes_); ++field) {
        const Attribute& attribute = attributes_[field];
        if (attribute.reading().weekday && spelling_of(cells[field], space.arena).empty()) {
            attribute.read(weekday_at(cells[time_], attribute.reading(), space.arena), space,
                           signals);
        } else {
            attribute.read(cells[field], space, signals);
        }
    }
}

View<Block> RuleIndex::match(View<Cell> cells, Workspace& space, Bits& state,
                             View<Block> mask) const {
    circuit_.clear(state);
    CircuitSignals signals(circuit_, state);
    read(cells, space, signals);
    return circuit_.settle(state, mask);
}

void RuleIndex::classify(View<Cell> cells, Workspace& space, std::vector<Index>& signature) const {
    signature.clear();
    ListedSignals signals(signature);
    read(cells, space, signals);
    std::ranges::sort(signature);
    signature.erase(std::unique(signature.begin(), signature.end()), signature.end());
    signature.insert(signature.end(), signals.dials.begin(), signals.dials.end());
}

}  // namespace balloc::serving
