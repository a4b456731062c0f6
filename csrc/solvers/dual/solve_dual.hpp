// The dual problem of a graph in memory, whose rows are contracts.
//
// Either side may be eliminated. Where the nodes are the larger side, it pays to eliminate them:
// their floors are then met exactly, Newton's method has fewer unknowns, and all reads at random go
// to the contracts, which fit in the cache.
#pragma once

#include "solvers/dual/elimination.hpp"
#include "solvers/dual/newton.hpp"

namespace balloc {

// As newton(). The rows end balanced, whichever side was eliminated.
NewtonReport solve_dual(const TermedGraph& edges, const Rows& rows, const Columns& columns,
                        std::vector<DoubleDouble>& prices, const NewtonOptions& options,
                        Control& control);

}  // namespace balloc
