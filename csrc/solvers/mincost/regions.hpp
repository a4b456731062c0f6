// Nested regions of a graph, for solving it by divide and conquer.
//
// The regions come from coarsening by heavy-edge matching (Karypis and Kumar, 1998): each round
// joins every cluster to the neighbour that it shares the most arcs with, for that neighbour's
// size. A round at least halves the clusters that have a neighbour, so time is O((n + m) log n).
#pragma once

#include "core/control.hpp"

namespace balloc {

struct Regions {
    // The arcs with both ends in a region are those from `first` to before `last` in `arcs`.
    struct Region {
        Index first, last;
    };

    std::vector<Index> vertices;  // in an order that keeps each region together
    Buffer<Index> arcs;
    std::vector<Region> regions;  // each after those inside it. The last is the whole graph.
};

// Of the graph with these of the arcs, none of them a loop.
[[nodiscard]] Regions nested_regions(View<Index> tail, View<Index> head, View<Index> arcs,
                                     Index vertices, Control& control);

}  // namespace balloc
