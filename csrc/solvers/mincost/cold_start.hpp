// The network simplex from no flow at all, by the big-M method.
//
// Supplies start on free artificial arcs to the root, and demands on artificial arcs from it that
// cost a penalty. The other vertices start on shortest paths to the nearest demand. On a sparse
// network the penalty rises in stages, so that near demands are met first: that keeps subtrees
// small, and spares most of the pivots that would undo a far match. If artificial flow is left at
// a penalty above the cost of any path, no feasible flow exists.
#pragma once

#include "solvers/mincost/network_simplex.hpp"

namespace balloc {

// Compiled for std::int64_t and Int128. The graph's flow must be zero. If it `may_give_up`, it also
// returns `stopped` once its progress shows that cost scaling would be faster.
template <class Number>
Outcome simplex_from_cold_start(LinearFlow<Number>& problem, bool may_give_up, Control& control);

}  // namespace balloc
