#include "serving/flights.hpp"

#include <algorithm>

#include "core/check.hpp"

namespace balloc::serving {

Flights::Flights(View<Instant> start, View<Instant> end) : circuit_(wire(start, end)) {}

Circuit Flights::wire(View<Instant> start, View<Instant> end) {
    BALLOC_CHECK(start.size() == end.size());
    boundaries_ = {kNoTime + 1, std::numeric_limits<Instant>::max()};
    for (const View<Instant> instants : {start, end})
        boundaries_.insert(boundaries_.end(), instants.begin(), instants.end());
    std::ranges::sort(boundaries_);
    boundaries_.erase(std::unique(boundaries_.begin(), boundaries_.end()), boundaries_.end());
    Formulas formulas;
    std::vector<Literal> literals;
    const auto require = [&](Literal::Kind kind, Index stretch) {
        formulas.add_leaf(count(literals));
        literals.push_back({kind, 0, stretch, static_cast<Index>(kind)});
    };
    for (std::size_t c = 0; c < start.size(); ++c) {
        formulas.roots.push_back(formulas.open(Formulas::Kind::all));
        if (start[c] != -kForever) require(Literal::Kind::at_least, stretch_of(start[c]));
        if (end[c] != kForever) require(Literal::Kind::at_most, stretch_of(end[c]) - 1);
        formulas.close(formulas.roots.back());
    }
    return {formulas, literals, 0, 1};
}

Index Flights::stretch_of(Instant instant) const {
    return static_cast<Index>(std::ranges::upper_bound(boundaries_, instant) - boundaries_.begin());
}

View<Block> Flights::running(Instant instant, Memory& memory) const {
    if (memory.from <= instant && instant < memory.until) return memory.running;
    const Index stretch = stretch_of(instant);
    BALLOC_CHECK(stretch < count(boundaries_));
    circuit_.clear(memory.state);
    if (instant != kNoTime) circuit_.set_dial(0, stretch, memory.state);
    memory.from = stretch == 0 ? kNoTime : boundaries_[stretch - 1];
    memory.until = boundaries_[stretch];
    return memory.running = circuit_.settle(memory.state);
}

}  // namespace balloc::serving
