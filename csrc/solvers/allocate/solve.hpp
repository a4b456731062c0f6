// One attempt at the main problem: from a feasible market to a plan. The caller checks the proof,
// and may try again from that plan with finer settings.
#pragma once

#include "model/penalty.hpp"
#include "solvers/linear/heights.hpp"

namespace balloc {

struct SolveOptions {
    double tolerance = 1e-9;  // of each node's supply
    // The share by which the market has moved since the plan's prices, or 0 if there are none.
    double change = 0.0;
    bool force_cost_scaling = false, force_128_bits = false;  // under a linear penalty
};

struct SolveReport {
    HeightsReport heights;  // under a smooth penalty, only its `newton`
    Offset pivots = 0, scaling_phases = 0, price_updates = 0;
    double height_seconds = 0.0;
    bool finished =
        true;  // if not, the plan keeps within all supplies and demands, but is not optimal
};

// Starts from what `prices` holds, and fills in all of it.
SolveReport solve_market(const Market& market, const Penalty& penalty, const SolveOptions& options,
                         Prices& prices, Control& control);

}  // namespace balloc
