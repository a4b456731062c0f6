#include "solvers/mincost/standard_form.hpp"

namespace balloc {
namespace {

Int128 magnitude(Int128 value) { return value < 0 ? -value : value; }

Index largest_degree(const FlowProblem& problem) {
    std::vector<Index> degree(problem.vertices + 1, 0);
    for (const Index v : problem.tail) ++degree[v];
    for (const Index v : problem.head) ++degree[v];
    return std::ranges::max(degree);
}

}  // namespace

StandardForm::StandardForm(const FlowProblem& problem, bool convex)
    : problem_(problem), has_lower_(problem.lower.any()), supply_(problem.vertices) {
    // Real supplies may fail to balance by rounding. The largest takes up the difference.
    Int128 total = 0;
    Index largest = 0;
    for (Index v = 0; v < problem.vertices; ++v) {
        total += supply_[v] = problem.supply[v];
        if (magnitude(supply_[v]) > magnitude(supply_[largest])) largest = v;
    }
    if (total != 0) supply_[largest] -= total;

    const Index arcs = count(problem.tail);
    Int128 largest_lower = 0;
    for (Index e = 0; has_lower_ && e < arcs; ++e) {
        const Int128 lower = problem.lower[e];
        supply_[problem.tail[e]] -= lower;
        supply_[problem.head[e]] += lower;
        largest_lower = std::max(largest_lower, magnitude(lower));
    }

    // An optimum is made of paths from the supplies, and of negative cycles. Each of those has an
    // arc of negative cost, and in a bounded problem one of finite capacity.
    Int128 finite = 0, finite_and_negative = 0, largest_cost = 0;
    bool unlimited_and_negative = convex;
    Offset unlimited = 0;
    for (Index e = 0; e < arcs; ++e) {
        const Int128 cost = convex ? Int128{0} : problem.cost[e];
        largest_cost = std::max(largest_cost, magnitude(cost));
        if (problem.unlimited[e]) {
            ++unlimited;
            unlimited_and_negative |= cost < 0;
        } else {
            const Int128 room = finite_room(e);
            finite += room;
            if (cost < 0) finite_and_negative += room;
        }
    }
    largest_cost_ = largest_cost;
    for (const Int128 supply : supply_) ceiling_ += std::max(supply, Int128{0});
    ceiling_ += unlimited_and_negative ? finite : finite_and_negative;

    const auto ceiling = static_cast<double>(ceiling_);
    double capacities = static_cast<double>(finite) + ceiling * static_cast<double>(unlimited);
    // The bound for a single vertex takes a pass, and matters only near the limit of 64 bits.
    if (capacities > 0x1p60) capacities = std::min(capacities, ceiling * largest_degree(problem));
    volume_ = capacities + 2 * ceiling + static_cast<double>(largest_lower);
}

}  // namespace balloc
