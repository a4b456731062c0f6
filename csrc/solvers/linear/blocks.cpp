#include "solvers/linear/blocks.hpp"

#include <algorithm>

#include "core/check.hpp"

namespace balloc {

Blocks find_blocks(const Graph& graph, const std::vector<bool>& grounded, Control& control) {
    const OwnedGraph transposed = transpose(graph, control);
    const Index rows = graph.rows(), vertices = rows + graph.columns;
    Blocks blocks;
    std::vector<Index>& order = blocks.order;  // the ground has 0, and so has what is not yet found
    order.assign(vertices, 0);
    blocks.block.assign(vertices, kNone);
    std::vector<Index> low(vertices), parent(vertices, kNone), next(vertices, 0), found;

    const auto search = [&](Index root) {
        const auto enter = [&](Index v) {
            found.push_back(v);
            order[v] = count(found);
            low[v] = grounded[v] ? 0 : order[v];
        };
        enter(root);
        for (Index v = root; v != kNone;) {
            const View<Index> others = v < rows ? graph.row(v) : transposed.view().row(v - rows);
            const Index* seen = order.data() + (v < rows ? rows : 0);
            Index i = next[v], least = low[v];
            for (; i < count(others) && seen[others[i]] != 0; ++i)
                least = std::min(least, seen[others[i]]);
            control.tick(i - next[v]);
            low[v] = least;
            next[v] = i + 1;
            if (i < count(others)) {
                const Index child = others[i] + (v < rows ? rows : 0);
                enter(child);
                parent[child] = std::exchange(v, child);
            } else if ((v = parent[v]) != kNone) {
                low[v] = std::min(low[v], least);
            }
        }
    };
    for (Index v = 0; v < vertices; ++v) {
        if (!grounded[v] || order[v] != 0) continue;
        search(v);
        blocks.block[v] = 0;
    }
    for (Index r = 0; r < rows; ++r) {
        if (order[r] == 0 && graph.degree(r) > 0) search(r);
    }
    for (const Index v : found) {
        if (parent[v] == kNone) continue;
        const bool opens = low[v] >= order[parent[v]];
        blocks.block[v] = opens ? count(blocks.head) : blocks.block[parent[v]];
        if (opens) blocks.head.push_back(parent[v]);
        // Heights are settled block by block, so a head must lie in an earlier one.
        BALLOC_CHECK(blocks.block[v] != kNone && blocks.block[parent[v]] <= blocks.block[v]);
    }
    return blocks;
}

}  // namespace balloc
