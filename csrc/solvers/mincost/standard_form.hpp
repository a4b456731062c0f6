// A flow problem as the user states it, and its standard form: whole numbers, lower bounds of zero
// and finite capacities.
#pragma once

#include <algorithm>

#include "solvers/maxflow/digraph.hpp"
#include "solvers/maxflow/numbers.hpp"

namespace balloc {

struct FlowProblem {
    View<Index> tail, head;
    Index vertices = 0;
    Numbers lower, capacity, supply, cost;
    View<bool> unlimited;  // arcs whose capacity is to be ignored
    double rounding = 0;   // the share of a cut's supply that may be left behind without an error
};

class StandardForm {
  public:
    // With `convex` costs the problem's own are not read, and any arc may carry a negative cycle.
    StandardForm(const FlowProblem& problem, bool convex);

    [[nodiscard]] Int128 largest_cost() const { return largest_cost_; }  // in size

    // A bound on the supply of any vertex plus the capacities of its arcs, and on any arc's flow.
    [[nodiscard]] double volume() const { return volume_; }

    template <class Number>
    [[nodiscard]] Digraph<Number> graph() const {
        Digraph<Number> made(problem_.tail, problem_.head, problem_.vertices);
        for (Index e = 0; e < made.arcs(); ++e) {
            const Int128 room = problem_.unlimited[e] ? ceiling_ : finite_room(e);
            made.capacity[e] = static_cast<Number>(std::min(room, ceiling_));
        }
        for (Index v = 0; v < made.vertices(); ++v)
            made.supply[v] = static_cast<Number>(supply_[v]);
        return made;
    }

    // A flow of the standard form, as one of the problem.
    template <class Number>
    [[nodiscard]] Buffer<Number> restore(Buffer<Number> flow) const {
        for (Index e = 0; has_lower_ && e < count(flow); ++e)
            flow[e] += static_cast<Number>(problem_.lower[e]);
        return flow;
    }

  private:
    [[nodiscard]] Int128 finite_room(Index e) const {
        return has_lower_ ? problem_.capacity[e] - problem_.lower[e] : problem_.capacity[e];
    }

    const FlowProblem& problem_;
    bool has_lower_;
    std::vector<Int128> supply_;
    Int128 ceiling_ = 1;  // some optimum carries less than this on every arc, unless there is none
    Int128 largest_cost_ = 0;
    double volume_ = 0;
};

}  // namespace balloc
