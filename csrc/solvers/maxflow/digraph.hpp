// A flow problem in whole numbers, as the network solvers take it.
//
// Each arc carries from 0 to its capacity, and each vertex sends out its supply more than it takes
// in. An arc's reduced cost is cost + price[tail] - price[head], and price[head] - price[tail] is
// its tension. A feasible flow is optimal if no arc with room has a negative reduced cost, and no
// arc with flow a positive one.
#pragma once

#include <stdexcept>

#include "core/types.hpp"

namespace balloc {

// Both directions of every arc are numbered by an Index, with room for an arc or two per vertex.
inline constexpr Offset kMostArcs = 1'000'000'000;

// A plain pass over the arcs polls this often, which is about once a millisecond.
inline constexpr Index kArcsPerPoll = 1 << 16;

// What visiting a vertex costs beside its arcs, counted in arcs: a cache miss or two.
inline constexpr Offset kVertexWork = 8;

enum class Outcome { solved, infeasible, stopped, unbounded };

// Flow must hold any vertex's supply plus the capacities of all its arcs, with a bit to spare.
template <class Flow>
struct Digraph {
    Buffer<Index> tail, head;
    Buffer<Flow> capacity, flow;  // the flow keeps its bounds, but need not meet the supplies
    std::vector<Flow> supply;

    Digraph() = default;
    // With no flow and no supplies. The capacities are left for the caller to set.
    Digraph(View<Index> tails, View<Index> heads, Index vertices)
        : tail(tails.begin(), tails.end()),
          head(heads.begin(), heads.end()),
          capacity(tails.size()),
          flow(tails.size(), Flow{0}),
          supply(vertices, Flow{0}) {}

    [[nodiscard]] Index vertices() const { return count(supply); }
    [[nodiscard]] Index arcs() const { return count(tail); }

    // What each vertex has still to send.
    [[nodiscard]] std::vector<Flow> excess() const {
        std::vector<Flow> left = supply;
        for (Index e = 0; e < arcs(); ++e) {
            if (flow[e] == 0) continue;
            left[tail[e]] -= flow[e];
            left[head[e]] += flow[e];
        }
        return left;
    }

    // For debug checks: whether the flow keeps its bounds and meets the supplies.
    [[nodiscard]] bool is_feasible() const {
        for (Index e = 0; e < arcs(); ++e) {
            if (flow[e] < 0 || flow[e] > capacity[e]) return false;
        }
        return excess() == std::vector<Flow>(vertices(), Flow{0});
    }
};

}  // namespace balloc
