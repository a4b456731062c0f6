// Prices under a smooth penalty, on spans.
#pragma once

#include "model/market.hpp"
#include "model/penalty.hpp"
#include "solvers/spans/sweep.hpp"

namespace balloc {

// The market's nodes are the graph's slots, and no edge is idle. It starts from the contracts'
// levels in `prices`, and writes all levels. Every node ends within `tolerance` of its supply or
// without a price, and if the run is stopped, no supply or demand is exceeded.
//
// Prices have one float where that is faster, unless they must be `precise`.
NewtonReport smooth_span_prices(SpanGraph& graph, const Market& market, const Penalty& penalty,
                                double tolerance, bool precise, Prices& prices, Control& control);

// The market's demands. A contract with no edge keeps its price, and `width` is left to the caller.
[[nodiscard]] Demands demands_of(const Market& market);

}  // namespace balloc
