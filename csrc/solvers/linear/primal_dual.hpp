// The primal-dual method for minimum-cost flows (Ford and Fulkerson, 1962) on a PricedFlow's arcs.
//
// Two steps alternate: a price update gives every source a tight path to a sink, and push-relabel
// moves excess along the tight arcs. It need not end with a maximum flow, so it stops once it has
// done as much work as the update. The excesses are removed first, and then the deficits.
#pragma once

#include "solvers/linear/priced_flow.hpp"

namespace balloc {

struct PrimalDualReport {
    bool balanced = false;
    Offset price_updates = 0;
};

// Balances every vertex, unless the prices would have to move apart by more than the flow's window,
// or `most_updates` are not enough, or the run is stopped. The flow's invariant holds in any case.
template <class Price>
PrimalDualReport balance_vertices(PricedFlow<Price>& flow, Offset most_updates, Control& control);

}  // namespace balloc
