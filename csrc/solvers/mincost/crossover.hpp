// Cost scaling for linear costs, with a crossover to the network simplex.
//
// The first phases of cost scaling are cheap, and settle roughly where the flow goes. Later ones
// are dear, and mostly make local changes. So as soon as it can, the simplex takes over from that
// flow and those prices, and makes them exact. It solves nested regions from the smallest up, with
// the flow between regions held fixed, so that most pivots move only a small subtree. If it needs
// too many pivots, scaling goes on for another phase.
#pragma once

#include "solvers/mincost/network_simplex.hpp"

namespace balloc {

// Compiled for std::int64_t and Int128.
template <class Number>
Outcome cost_scaling_with_crossover(LinearFlow<Number>& problem, Control& control);

}  // namespace balloc
