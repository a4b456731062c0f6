#include "solvers/mincost/convex_costs.hpp"

#include "solvers/mincost/cost_scaling.hpp"

namespace balloc {

ConvexSolution scale_convex_costs(Digraph<Int128>& graph, const ConvexCosts& costs, double first,
                                  double last, Control& control) {
    for (Index e = 0; e < graph.arcs(); ++e) {
        if (graph.tail[e] == graph.head[e])
            graph.flow[e] = std::clamp(costs.step(e, 0, 0, true), Int128{0}, graph.capacity[e]);
    }
    CostScaling<ConvexCosts> scaling(graph, costs, control);
    Outcome outcome = Outcome::solved;
    for (double epsilon = std::max(first, last); epsilon > 0;) {
        control.report("cost scaling", std::log(first / epsilon) / std::log(first / last));
        outcome = scaling.refine(epsilon);
        epsilon = outcome == Outcome::solved ? scaling.next_epsilon(last) : 0;
    }
    return {outcome, scaling.prices(), scaling.phases()};
}

}  // namespace balloc
