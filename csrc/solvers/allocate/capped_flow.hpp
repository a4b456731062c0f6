// The maximum flow from contracts to nodes where frequency caps limit the edges.
//
// Amounts are read in fixed point, to 90 bits of the total demand, and routed by
// maxflow/max_flow.hpp. Demands are rounded down and limits up, so a set that is found short is
// short in real numbers.
#pragma once

#include "core/graph.hpp"

namespace balloc {

struct CappedFlow {
    Buffer<double> amount;  // by edge; an allocation only if every demand is met
    // The smallest side of a minimum cut, which is empty if every demand is met. These contracts
    // fill these nodes, and are at their caps on all others.
    std::vector<Index> contracts, nodes;
};

// It ignores the time limit. Throws std::overflow_error for more edges than a network may have.
[[nodiscard]] CappedFlow capped_flow(const Graph& graph, View<double> supply, View<double> demand,
                                     View<double> frequency_cap, View<double> users,
                                     Control& control);

}  // namespace balloc
