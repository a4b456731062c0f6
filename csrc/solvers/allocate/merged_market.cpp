#include "solvers/allocate/merged_market.hpp"

#include "core/hashing.hpp"

namespace balloc {
namespace {

// The copy costs a few passes over the edges and a solve some hundreds, but it also takes memory.
constexpr double kLeastShareSaved = 0.1;

}  // namespace

MergedMarket::MergedMarket(const Market& market, Control& control) : market_(market) {
    const Graph& graph = market.graph;
    std::vector<std::uint64_t> hash =
        column_sums<std::uint64_t>(graph, control, [&](Index c, std::uint64_t* total) {
            const std::uint64_t code = scrambled(c + 1);
            for (const Index n : graph.row(c)) total[n] += code;
        });
    for (Index n = 0; n < count(market.spot_price); ++n) {
        if (hash[n] != 0) hash[n] = combined(hash[n], market.spot_price[n]);
    }
    class_of_ = number_distinct(hash, first_node_);
    if (first_node_.empty() || count(first_node_) > (1 - kLeastShareSaved) * market.nodes()) {
        class_of_ = std::vector<Index>(), first_node_ = std::vector<Index>();
        return;
    }

    const Index classes = count(first_node_);
    std::vector<Index> column_of(market.nodes(), kNone);
    supply_.assign(classes, 0.0);
    size_.assign(classes, 0);
    for (Index n = 0; n < market.nodes(); ++n) {
        if (class_of_[n] != kNone) supply_[class_of_[n]] += market.supply[n], ++size_[class_of_[n]];
    }
    for (Index k = 0; k < classes; ++k) {
        column_of[first_node_[k]] = k;
        ideal_fill_.push_back(market.ideal_fill[first_node_[k]]);
        if (!market.spot_price.empty()) spot_price_.push_back(market.spot_price[first_node_[k]]);
    }
    graph_ = filter_rows(graph, classes, control, [&](Index c, Index* out) {
        Index size = 0;
        for (const Index n : graph.row(c))
            size += static_cast<Index>((out[size] = column_of[n]) != kNone);
        return size;
    });
    market_.graph = graph_.view();
    market_.supply = supply_;
    market_.ideal_fill = ideal_fill_;
    market_.spot_price = spot_price_;
    market_.merged_nodes = size_;
}

std::vector<NodeEntry> MergedMarket::merged(View<NodeEntry> nodes) const {
    std::vector<NodeEntry> classes(first_node_.size());
    for (Index k = 0; k < count(classes); ++k) {
        classes[k] = nodes[first_node_[k]];
    }
    return classes;
}

void MergedMarket::spread(View<NodeEntry> classes, std::span<NodeEntry> nodes) const {
    for (Index n = 0; n < count(nodes); ++n) {
        if (class_of_[n] == kNone) continue;
        nodes[n].price = classes[class_of_[n]].price;
        nodes[n].level = classes[class_of_[n]].level;
    }
}

}  // namespace balloc
