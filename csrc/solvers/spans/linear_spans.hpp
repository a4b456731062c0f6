// Prices and heights under a linear penalty, on spans.
//
// Newton's method finds rough prices, for a penalty whose corners are rounded off less and less.
// Exchanges between the contracts make them exact (exchange.hpp), and heights settle the ties
// (span_heights.hpp).
#pragma once

#include "solvers/allocate/solve.hpp"
#include "solvers/spans/span_graph.hpp"

namespace balloc {

// The market's nodes are the graph's slots, and no edge is idle. It writes all prices and levels.
SolveReport linear_span_prices(const SpanGraph& graph, const Market& market, const Pieces& pieces,
                               const SolveOptions& options, Prices& prices, Control& control);

}  // namespace balloc
