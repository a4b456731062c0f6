#include "solvers/maxflow/terminals.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "solvers/maxflow/max_flow.hpp"

namespace balloc {
namespace {

// The flow is less than `ceiling` unless it is unbounded, so no arc needs more capacity than that.
struct Sizes {
    Int128 ceiling;
    Index source_arcs = 0;

    explicit Sizes(const MaxFlowProblem& problem) {
        Int128 all = 0, leaving = 0, entering = 0;
        bool source_unlimited = false, sink_unlimited = false;
        for (Index e = 0; e < count(problem.tail); ++e) {
            const bool unlimited = problem.unlimited[e];
            const Int128 capacity = unlimited ? Int128{0} : problem.capacity[e];
            all += capacity;
            if (problem.tail[e] == problem.source) {
                leaving += capacity;
                source_unlimited |= unlimited;
                ++source_arcs;
            }
            if (problem.head[e] == problem.sink) {
                entering += capacity;
                sink_unlimited |= unlimited;
            }
        }
        ceiling = std::min(source_unlimited ? all : leaving, sink_unlimited ? all : entering) + 1;
    }
};

// The source's arcs start full. Arcs into the source or out of the sink are of no use.
template <class Flow>
Digraph<Flow> first_preflow(const MaxFlowProblem& problem, Int128 ceiling) {
    Digraph<Flow> graph(problem.tail, problem.head, problem.vertices);
    for (Index e = 0; e < graph.arcs(); ++e) {
        const Int128 limit =
            problem.unlimited[e] ? ceiling : std::min(problem.capacity[e], ceiling);
        const bool useless = graph.head[e] == problem.source || graph.tail[e] == problem.sink;
        graph.capacity[e] = useless ? Flow{0} : static_cast<Flow>(limit);
        if (graph.tail[e] == problem.source) graph.flow[e] = graph.capacity[e];
    }
    return graph;
}

template <class Flow>
MaxFlowSolution solve(const MaxFlowProblem& problem, Int128 ceiling, Control& control) {
    Digraph<Flow> graph = first_preflow<Flow>(problem, ceiling);
    std::vector<Flow> excess = graph.excess();
    Flow &at_source = excess[problem.source], &at_sink = excess[problem.sink];
    const Flow sent = -at_source;
    MaxFlow<Flow> solver(graph, control);

    control.report("maximum flow");
    at_source = 0;
    at_sink -= sent + 1;  // so that the sink stays a deficit
    const bool finished = solver.route(excess, true);
    const Flow value = at_sink + sent + 1;
    if (Int128{value} >= ceiling) return {Outcome::unbounded, 0, {}, {}};

    at_sink = 0;
    at_source += value - sent;
    if (at_source < 0) solver.route(excess);
    BALLOC_CHECK(std::ranges::all_of(excess, [](Flow left) { return left == 0; }));

    if (!finished) return {Outcome::stopped, value, std::move(graph.flow), {}};
    at_source = 1;
    std::vector<Index> cut = solver.cut(excess);
    BALLOC_CHECK(!std::ranges::binary_search(cut, problem.sink));
    return {Outcome::solved, value, std::move(graph.flow), std::move(cut)};
}

}  // namespace

MaxFlowSolution max_flow(const MaxFlowProblem& problem, Control& control) {
    const Sizes sizes(problem);
    const bool narrow = sizes.ceiling * (sizes.source_arcs + 1) < Int128{1} << 62;
    return narrow ? solve<std::int64_t>(problem, sizes.ceiling, control)
                  : solve<Int128>(problem, sizes.ceiling, control);
}

}  // namespace balloc
