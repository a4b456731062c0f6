// The biconnected blocks of a bipartite graph (Hopcroft and Tarjan, 1973), in linear time.
//
// Vertices 0 ... rows - 1 are the rows, and the columns follow. One more vertex, the ground, is
// joined to the vertices that the caller names. All blocks that hold it count as block 0.
#pragma once

#include "core/graph.hpp"

namespace balloc {

struct Blocks {
    // By block: the vertex that it shares with an earlier block, or that roots its component.
    std::vector<Index> head{kNone};
    std::vector<Index> block;  // by vertex: the first block that holds it, or kNone for a root
    std::vector<Index> order;  // by vertex: when the search found it

    [[nodiscard]] Index of_edge(Index u, Index v) const {
        return block[order[u] > order[v] ? u : v];
    }
};

[[nodiscard]] Blocks find_blocks(const Graph& graph, const std::vector<bool>& grounded,
                                 Control& control);

}  // namespace balloc
