// Whether the hard demands can be met, decided by a maximum flow.
#pragma once

#include "solvers/maxflow/bipartite_flow.hpp"

namespace balloc {

struct Feasibility {
    // The least power of two (or 0) such that supplies larger by that share meet every demand.
    // Infinite if even `tolerance` is not enough; then `conflict` is the proof.
    double excess = 0.0;
    BipartiteFlow::Cut conflict;
};

[[nodiscard]] Feasibility check_feasibility(const Graph& graph, View<double> supply,
                                            View<double> demand, double tolerance,
                                            Control& control);

}  // namespace balloc
