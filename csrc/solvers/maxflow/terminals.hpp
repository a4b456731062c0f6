// The maximum flow from a source to a sink, on a network as the user states it.
//
// The first stage fills the source's arcs and routes what it can to the sink. The second returns
// the rest to the source. Both run on 64-bit integers if all that leaves the source fits in those.
#pragma once

#include "core/control.hpp"
#include "solvers/maxflow/digraph.hpp"
#include "solvers/maxflow/numbers.hpp"

namespace balloc {

// The capacities times the number of arcs must add up to less than 2^126.
struct MaxFlowProblem {
    View<Index> tail, head;
    Index vertices = 0, source = 0, sink = 0;
    Numbers capacity;
    View<bool> unlimited;  // arcs whose capacity is to be ignored
};

struct MaxFlowSolution {
    Outcome outcome = Outcome::solved;  // if stopped, the flow is feasible but may not be largest
    Int128 value = 0;
    WholeNumbers flow;
    std::vector<Index> cut;  // the smallest source side of a minimum cut
};

[[nodiscard]] MaxFlowSolution max_flow(const MaxFlowProblem& problem, Control& control);

}  // namespace balloc
