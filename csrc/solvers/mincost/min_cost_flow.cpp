#include "solvers/mincost/min_cost_flow.hpp"

#include "core/check.hpp"
#include "solvers/maxflow/max_flow.hpp"
#include "solvers/mincost/cold_start.hpp"
#include "solvers/mincost/convex_costs.hpp"
#include "solvers/mincost/crossover.hpp"

namespace balloc {
namespace {

// Whether the amounts fit below the room of an artificial arc, with a bit to spare, and the
// potentials have their margin of eight paths and another factor of four.
template <class Number>
bool fits(const StandardForm& form, Index vertices) {
    constexpr int kBits = 8 * sizeof(Number);
    const double path = (static_cast<double>(form.largest_cost()) + 1) * (vertices + 1.0);
    return form.volume() < std::ldexp(1.0, kBits - 3) && path < std::ldexp(1.0, kBits - 6);
}

// Finds the cut that proves the problem infeasible. If its deficit is only rounding, this takes it
// off the supplies and returns true.
template <class Number>
bool forgive_deficit(const FlowProblem& problem, Digraph<Number>& graph, FlowSolution& found,
                     Control& control) {
    std::vector<Number> excess = graph.excess();
    MaxFlow<Number> max_flow(graph, control);
    max_flow.route(excess);
    found.cut = max_flow.cut(excess);
    double handled = 0;
    std::vector<bool> inside(graph.vertices());
    for (const Index v : found.cut) {
        inside[v] = true;
        found.deficit += excess[v];
        handled += std::abs(static_cast<double>(problem.supply[v]));
    }
    BALLOC_CHECK(found.deficit > 0);
    for (Index e = 0; e < graph.arcs(); ++e) {
        if (inside[graph.tail[e]] || inside[graph.head[e]])
            handled += std::abs(static_cast<double>(problem.lower[e] + graph.flow[e]));
    }
    if (static_cast<double>(found.deficit) > problem.rounding * handled) return false;
    for (Index v = 0; v < graph.vertices(); ++v) graph.supply[v] -= excess[v];
    std::ranges::fill(graph.flow, Number{0});
    return true;
}

// Runs `method`, and sets it to the one that had the last word.
template <class Number>
Outcome run_method(LinearFlow<Number>& linear, FlowMethod& method, Control& control) {
    if (method != FlowMethod::cost_scaling) {
        const bool may_give_up = method == FlowMethod::automatic;
        const Outcome outcome = simplex_from_cold_start(linear, may_give_up, control);
        method = FlowMethod::network_simplex;
        if (outcome != Outcome::stopped || control.stopped()) return outcome;
        std::ranges::fill(linear.graph.flow, Number{0});
    }
    method = FlowMethod::cost_scaling;
    return cost_scaling_with_crossover(linear, control);
}

// Fills the loops of negative cost, which no method looks at. Returns an unlimited arc that could
// still lower the cost, if there is one: only a negative cycle of such arcs can have filled it.
template <class Number>
Index finish_flow(const FlowProblem& problem, LinearFlow<Number>& linear) {
    Digraph<Number>& graph = linear.graph;
    Index unbounded_arc = kNone;
    for (Index e = 0; e < graph.arcs(); ++e) {
        const Index tail = graph.tail[e], head = graph.head[e];
        const Number reduced = linear.cost[e] + linear.potential[tail] - linear.potential[head];
        if (reduced < 0 && tail == head) graph.flow[e] = graph.capacity[e];
        if (reduced < 0 && problem.unlimited[e]) unbounded_arc = e;
        // Complementary slackness.
        BALLOC_CHECK(reduced >= 0 || graph.flow[e] == graph.capacity[e]);
        BALLOC_CHECK(reduced <= 0 || graph.flow[e] == 0);
    }
    BALLOC_CHECK(graph.is_feasible());
    return unbounded_arc;
}

template <class Number>
FlowSolution solve_linear(const FlowProblem& problem, const StandardForm& form, FlowMethod method,
                          Control& control) {
    Buffer<Number> converted;
    const Number path_limit = static_cast<Number>(form.largest_cost() + 1) * (problem.vertices + 1);
    LinearFlow<Number> linear{form.graph<Number>(), problem.cost.as(converted), path_limit};
    FlowSolution found;
    found.outcome = run_method(linear, method, control);
    if (found.outcome == Outcome::infeasible) {
        if (!forgive_deficit(problem, linear.graph, found, control)) return found;
        found.outcome = run_method(linear, method, control);
    }
    if (found.outcome == Outcome::solved) {
        found.unbounded_arc = finish_flow(problem, linear);
        if (found.unbounded_arc != kNone) found.outcome = Outcome::unbounded;
    }
    Buffer<Number> potential(linear.potential.begin(), linear.potential.end());
    const Number lowest = potential.empty() ? Number{0} : std::ranges::min(potential);
    for (Number& value : potential) value -= lowest;
    found.method = method;
    found.flow = form.restore(std::move(linear.graph.flow));
    found.potential = std::move(potential);
    found.steps = linear.pivots + linear.phases;
    return found;
}

// The terms as curves over the standard form's flows, and the size of the largest slope.
std::pair<ConvexCosts, double> convex_curves(const FlowProblem& problem, const ConvexTerms& terms) {
    const int shift = problem.supply.shift();
    ConvexCosts costs;
    double steepest = 0;
    for (Index e = 0; e < count(problem.tail); ++e) {
        const auto lower = static_cast<double>(problem.lower[e]);
        ConvexCosts::Curve curve{.curvature = std::ldexp(2 * terms.quadratic[e], -shift)};
        curve.cost = problem.cost.real()[e] + curve.curvature * lower;
        double slope = 0;
        if (terms.start[e] < terms.start[e + 1]) {
            curve.first = count(costs.pieces);
            for (Offset k = terms.start[e]; k < terms.start[e + 1]; ++k) {
                costs.pieces.push_back({std::ldexp(terms.at[k], shift) - lower, slope});
                slope += terms.rise[k];
            }
            curve.last = count(costs.pieces);
            costs.pieces.push_back({kInfinity, slope});
        }
        steepest = std::max(steepest, std::abs(curve.cost) + slope);
        costs.curves.push_back(curve);
    }
    return {std::move(costs), steepest};
}

}  // namespace

FlowSolution min_cost_flow(const FlowProblem& problem, FlowMethod method, Control& control) {
    const StandardForm form(problem, false);
    if (fits<std::int64_t>(form, problem.vertices))
        return solve_linear<std::int64_t>(problem, form, method, control);
    if (fits<Int128>(form, problem.vertices))
        return solve_linear<Int128>(problem, form, method, control);
    throw std::overflow_error("the numbers are too large");
}

FlowSolution convex_cost_flow(const FlowProblem& problem, const ConvexTerms& terms, double accuracy,
                              Control& control) {
    const StandardForm form(problem, true);
    Digraph<Int128> graph = form.graph<Int128>();
    const auto [costs, steepest] = convex_curves(problem, terms);
    const double first = std::max(steepest, accuracy);
    FlowSolution found;
    ConvexSolution scaled = scale_convex_costs(graph, costs, first, accuracy, control);
    if (scaled.outcome == Outcome::infeasible && forgive_deficit(problem, graph, found, control)) {
        found.steps = scaled.phases;
        scaled = scale_convex_costs(graph, costs, first, accuracy, control);
    }
    found.outcome = scaled.outcome;
    found.flow = form.restore(std::move(graph.flow));
    found.real_potential = std::move(scaled.price);
    found.steps += scaled.phases;
    return found;
}

}  // namespace balloc
