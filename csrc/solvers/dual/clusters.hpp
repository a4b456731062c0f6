// Exact ascent for the clusters that a Newton step cannot place.
//
// Edges on the steep part of their curve tie the prices of their ends together. A connected set of
// them floats if none of its prices is at a bound. The Hessian is then singular, and a step would
// send the cluster arbitrarily far. Here all its prices are shifted as one, which changes only the
// edges that leave it, until those carry what it has too much or too little. This is the multi-node
// ascent of the relaxation method (Bertsekas and Tseng, 1988).
#pragma once

#include "solvers/dual/elimination.hpp"

namespace balloc {

// For a clamp. The loader must have its columns. Returns whether any price has moved.
bool shift_floating_clusters(const EdgeLoader& loader, const Rows& rows, const Columns& columns,
                             std::span<DoubleDouble> prices, Control& control);

}  // namespace balloc
