// One attempt at the main problem, as allocate/solve.hpp, for a market whose edges are spans.
//
// Neighbouring slots are merged first. If that leaves few edges, or spans of hardly more than one
// slot, the edges are listed for the solver of matrices. Otherwise they never are.
#pragma once

#include "solvers/allocate/solve.hpp"
#include "solvers/spans/span_graph.hpp"

namespace balloc {

struct SpanOptions {
    SolveOptions solve;  // `force_128_bits` also asks for smooth prices of two floats
    // The merged market is listed if it has no more edges than this, plus so many for each span.
    double listed_edges = 0, listed_per_span = 0;
};

// The market's nodes are those of the layout, and its own graph is not read. It has no values.
SolveReport solve_spans(const Layout& layout, const Market& market, const Penalty& penalty,
                        const SpanOptions& options, Prices& prices, Control& control);

}  // namespace balloc
