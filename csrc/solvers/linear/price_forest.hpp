// Prices for new costs under which most of a flow stays optimal.
//
// An interior edge is optimal only if it is tight. This makes a spanning forest of them tight,
// rooted at the vertices whose prices were at their bounds. Each other interior edge closes a
// cycle, which costs nothing unless the old costs tied by accident.
#pragma once

#include "solvers/linear/priced_flow.hpp"

namespace balloc {

// Disjoint sets (Tarjan, 1975), in which each vertex knows its price less its parent's.
template <class Price>
class PriceForest {
  public:
    explicit PriceForest(Index vertices) : parent_(vertices), above_parent_(vertices, Price{0}) {
        std::iota(parent_.begin(), parent_.end(), 0);
    }

    // A tree's root, which is its lowest vertex, and v's price less the root's.
    std::pair<Index, Price> find(Index v) {
        Price above{0};
        for (; parent_[v] != v; v = parent_[v]) {
            above_parent_[v] += above_parent_[parent_[v]];
            parent_[v] = parent_[parent_[v]];
            above += above_parent_[v];
        }
        return {v, above};
    }

    // Sets u's price to v's plus `difference`. Returns false if the forest says otherwise already.
    bool join(Index u, Index v, Price difference) {
        const auto [u_root, u_above] = find(u);
        const auto [v_root, v_above] = find(v);
        difference += v_above - u_above;
        if (u_root == v_root) return difference == Price{0};
        parent_[std::max(u_root, v_root)] = std::min(u_root, v_root);
        above_parent_[std::max(u_root, v_root)] = u_root > v_root ? difference : -difference;
        return true;
    }

  private:
    std::vector<Index> parent_;
    std::vector<Price> above_parent_;
};

// The arcs must have been stored.
template <class Price>
void price_along_forest(PricedFlow<Price>& flow) {
    // With more accidental ties, errors add up along the trees, and the old prices are better.
    constexpr double kMostConflicts = 0.02;
    const Market& market = flow.market;
    // Vertex 0 has the price zero. The contracts follow, and then the nodes.
    const Index first_node = 1 + market.contracts(), vertices = first_node + market.nodes();
    const auto price_of = [&](Index v) -> Price& {
        return v < first_node ? flow.contracts.price[v - 1] : flow.nodes.price[v - first_node];
    };
    PriceForest<Price> forest(vertices);
    double joined = 0, conflicts = 0;
    const auto join = [&](Index u, Index v, Price difference) {
        ++joined;
        conflicts += forest.join(u, v, difference) ? 0 : 1;
    };
    for (Index n = 0; n < market.nodes(); ++n) {
        if (flow.nodes.held[n]) join(first_node + n, 0, flow.costs.node_floor(n));
    }
    for (Index c = 0; c < market.contracts(); ++c) {
        if (flow.contracts.held[c]) join(1 + c, 0, flow.costs.contract_cap(c));
    }
    const EdgeAmounts& edges = flow.edges();
    for (Index c = 0; c < market.contracts(); ++c) {
        for (Offset k = edges.interior_start[c]; k < edges.interior_start[c + 1]; ++k) {
            const Offset e = market.graph.start[c] + edges.interior[k].place;
            join(1 + c, first_node + market.graph.column[e],
                 flow.costs.cost(c, edges.state[e].piece_above()));
        }
    }
    if (conflicts > kMostConflicts * joined) return;
    for (Index v = 1; v < vertices; ++v) {
        const auto [root, above] = forest.find(v);
        price_of(v) = root == 0 ? above : price_of(root) + above;
    }
}

}  // namespace balloc
