#include "solvers/allocate/feasibility.hpp"

#include <cmath>

namespace balloc {

Feasibility check_feasibility(const Graph& graph, View<double> supply, View<double> demand,
                              double tolerance, Control& control) {
    control.report("feasibility");
    BipartiteFlow flow(graph, demand, supply);
    const auto meets_all = [&] {
        flow.augment(control);
        for (Index c = 0; c < graph.rows(); ++c) {
            if (flow.unmet(c) > 0) return false;
        }
        return true;
    };
    if (meets_all()) return {};
    // Only the nodes of the cut can use more supply. Contracts that rounding alone left short drop
    // out of it as the supplies grow.
    const BipartiteFlow::Cut first = flow.cut(control);
    for (int power = -46; std::ldexp(1.0, power) <= tolerance; ++power) {
        const double excess = std::ldexp(1.0, power);
        for (const Index n : first.nodes) flow.set_supply(n, supply[n] * (1 + excess));
        if (meets_all()) return {excess, {}};
    }
    return {kInfinity, flow.cut(control)};
}

}  // namespace balloc
