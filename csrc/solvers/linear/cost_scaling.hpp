// Exact prices under a convex piecewise-linear penalty, by cost scaling (Röck, 1980; Bland and
// Jensen, 1992).
//
// The primal-dual method needs a price update for each price that it passes, so it is quick where
// costs are small multiples of one quantum. A phase rounds the costs to a quantum and solves that
// problem from the last phase's flow, and the next phase takes a finer quantum. The last phase has
// the exact costs. Where there are only a few different ones, as on a rate card, it is the only
// one.
#pragma once

#include "solvers/linear/costs.hpp"
#include "solvers/linear/optimum.hpp"

namespace balloc {

// `earlier` is a plan to start from, or null. The market has moved by the share `change` since.
template <class Price>
[[nodiscard]] LinearOptimum scale_costs(const Market& market, const Pieces& pieces,
                                        ScaledCosts<Price>& costs, const Prices* earlier,
                                        double change, Control& control);

}  // namespace balloc
