// The largest factor by which all demands can grow: by Hall's theorem, the least ratio of eligible
// supply to demand over all sets of contracts.
//
// Dinkelbach's method (1967) lowers the factor to the ratio of a minimum cut until the flow meets
// every demand. Dividing the supplies by the factor only ever adds room, so each flow goes on from
// the last, and each cut lies within the one before it.
#pragma once

#include "solvers/maxflow/bipartite_flow.hpp"

namespace balloc {

struct Headroom {
    double factor = kInfinity;  // the ratio of `limit`, and infinite where nothing is demanded
    BipartiteFlow::Cut limit;
    bool proved = true;  // false if the run was stopped: `factor` is then only an upper bound
    Index flows = 0;
    // An allocation of factor * demand, to a relative 1e-12. A pair may be repeated.
    std::vector<Index> contract, node;
    std::vector<double> amount;
};

[[nodiscard]] Headroom headroom(const Graph& graph, View<double> supply, View<double> demand,
                                Control& control);

}  // namespace balloc
