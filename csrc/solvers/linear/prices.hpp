// Exact prices under a convex piecewise-linear penalty: the choice of an engine and of its
// integers.
//
// The network simplex moves one edge a pivot, and cost scaling moves many in each pass over the
// nearly tight edges. So the simplex wins where few edges must move, or where degrees are
// small, which makes pivots cheap, and most of all if the costs differ, which takes many passes.
#pragma once

#include "model/market.hpp"
#include "solvers/linear/optimum.hpp"

namespace balloc {

struct LinearOptions {
    const Prices* earlier = nullptr;  // a plan to start from
    double change = 0.0;              // how far the market has moved since, as a share
    bool force_cost_scaling = false;
    bool force_128_bits = false;  // even where 64 look enough
};

// The market has no idle edges and is feasible with room to spare; ratio 1 is a break of `pieces`.
[[nodiscard]] LinearOptimum linear_prices(const Market& market, const Pieces& pieces,
                                          const LinearOptions& options, Control& control);

}  // namespace balloc
