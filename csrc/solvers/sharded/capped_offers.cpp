#include "solvers/sharded/capped_offers.hpp"

#include <algorithm>

namespace balloc {

std::vector<double> capped_offers(const ShardData& data, View<Index> rank,
                                  View<double> frequency_cap, Control& control) {
    std::vector<double> offers(rank.size());
    std::vector<Index> contracts;
    for (Index n = 0; n < data.graph.rows(); ++n) {
        contracts.assign(data.graph.row(n).begin(), data.graph.row(n).end());
        std::ranges::sort(contracts, [&](Index a, Index b) { return rank[a] < rank[b]; });
        double left = data.supply[n];
        for (const Index c : contracts) {
            const double taken = std::min(left, edge_limit(frequency_cap[c], data.users[n]));
            offers[c] += taken;
            left -= taken;
        }
        control.tick(count(contracts));
    }
    return offers;
}

}  // namespace balloc
