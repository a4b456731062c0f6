// What a plan delivers and costs on spans. The edges are listed a block at a time for
// allocate/tally.hpp, so the proof takes every amount from the plan, as a server would.
#pragma once

#include "solvers/allocate/tally.hpp"
#include "solvers/spans/span_graph.hpp"

namespace balloc {

// A table of contracts x periods that the amounts are added to. It is left out if it is empty.
struct ByPeriod {
    View<Index> period;  // by node
    std::span<double> delivered;
};

// The market's nodes are those of the layout, and its own graph is not read. It has no values.
[[nodiscard]] Tally tally_spans(const Layout& layout, const Market& market, const Penalty& penalty,
                                const Prices& prices, const ByPeriod& by_period, Control& control);

}  // namespace balloc
