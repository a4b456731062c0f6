#include "solvers/allocate/sorted_market.hpp"

#include <algorithm>

namespace balloc {

bool SortedMarket::pays(const Market& market) {
    // Fewer nodes fit in a megabyte of cache, and a long row is a walk through the nodes already.
    return market.nodes() >= 1 << 15 &&
           market.graph.edges() / market.nodes() < market.contracts() / 16;
}

SortedMarket::SortedMarket(const Market& market, Control& control) : market_(market) {
    const Graph& graph = market.graph;
    OwnedGraph middles;
    middles.columns = graph.columns;
    for (Index c = 0; c < graph.rows(); ++c) {
        middles.column.push_back(graph.degree(c) > 0 ? graph.row(c)[graph.degree(c) / 2] : 0);
        middles.end_row();
    }
    const OwnedGraph by_middle = transpose(middles.view(), control);
    order_.assign(by_middle.column.begin(), by_middle.column.end());

    graph_.columns = graph.columns;
    graph_.column.resize(graph.edges());
    value_.resize(market.value.size());
    for (const Index c : order_) graph_.start.push_back(graph_.start.back() + graph.degree(c));
    for_rows(graph_.view(), control, [&](Index first, Index end) {
        for (Index k = first; k < end; ++k) {
            const Index c = order_[k];
            std::ranges::copy(graph.row(c), graph_.column.begin() + graph_.start[k]);
            if (value_.empty()) continue;
            std::ranges::copy(market.value.subspan(graph.start[c], graph.degree(c)),
                              value_.begin() + graph_.start[k]);
        }
    });
    market_.graph = graph_.view();
    market_.demand = demand_ = sorted(market.demand);
    market_.ideal_share = ideal_share_ = sorted(market.ideal_share);
    market_.unit = unit_ = sorted(market.unit);
    market_.shortfall_cost = shortfall_cost_ = sorted(market.shortfall_cost);
    market_.value = value_;
    if (!market.frequency_cap.empty())
        market_.frequency_cap = frequency_cap_ = sorted(market.frequency_cap);
}

}  // namespace balloc
