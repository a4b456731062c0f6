// Rough prices under a linear penalty, from one whose corners are rounded off.
//
// Adding width / 2 * (ratio - 1)^2 makes each piece fill gradually, so that Newton's method
// applies. The width falls in stages, and the prices move nearly in a straight line with it. The
// stages are solved on a weighted sample of the audiences, and only the last steps on all.
#pragma once

#include "solvers/dual/newton.hpp"
#include "solvers/spans/bids.hpp"
#include "solvers/spans/span_graph.hpp"

namespace balloc {

struct SmoothedPrices {
    std::vector<double> contract, width;  // by contract
    std::vector<double> limit;            // by contract: an estimate of its price at a width of 0
    std::vector<double> node;             // by slot
    NewtonReport report;
};

// The market's nodes are the graph's slots, and no edge is idle.
[[nodiscard]] SmoothedPrices smoothed_prices(const SpanGraph& graph, const Market& market,
                                             const Steps& steps, View<double> start,
                                             Control& control);

}  // namespace balloc
