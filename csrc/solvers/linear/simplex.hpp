// Exact prices under a convex piecewise-linear penalty, by a network simplex on the bipartite
// graph.
//
// Flow runs from contracts to nodes and on to a root; a shortfall runs straight to the root. An
// edge outside the basis sits at a break of the penalty, and one byte says which.
//
// Every edge starts at its ideal, and a node may overflow, at a price. That price is raised in
// stages until no node does, so prices climb slowly and each pivot repairs little. A contract joins
// the basis only once its nodes' prices differ by enough to move it.
#pragma once

#include "solvers/linear/costs.hpp"
#include "solvers/linear/optimum.hpp"

namespace balloc {

// It gives up, with `optimal` false, once it has worked for about as long as cost scaling would.
// The market has no spot prices.
template <class Price>
[[nodiscard]] LinearOptimum network_simplex(const Market& market, const Pieces& pieces,
                                            const ScaledCosts<Price>& costs, Control& control);

}  // namespace balloc
