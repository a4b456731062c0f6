// A market in which the nodes that have the same contracts are one.
//
// Ideals are proportional to supply, so under every penalty but l2 such nodes share a price and a
// height, and take the same share of each contract. They must also have the same spot price, and
// the market no values or caps. They are found by a 64-bit hash of each node's
// contracts. A collision could not pass for an optimum: the proof is checked on the whole market.
#pragma once

#include "model/market.hpp"

namespace balloc {

class MergedMarket {
  public:
    // Merges only if that saves enough to pay for the copy.
    MergedMarket(const Market& market, Control& control);
    MergedMarket(const MergedMarket&) = delete;
    MergedMarket& operator=(const MergedMarket&) = delete;

    [[nodiscard]] bool pays() const { return !class_of_.empty(); }
    [[nodiscard]] const Market& market() const { return market_; }
    // Hands over the arrays that the graph of market() borrows.
    [[nodiscard]] OwnedGraph take_edges() { return std::move(graph_); }

    // The entry of each class, taken from its first node.
    [[nodiscard]] std::vector<NodeEntry> merged(View<NodeEntry> nodes) const;
    // Gives each node the price and the level of its class.
    void spread(View<NodeEntry> classes, std::span<NodeEntry> nodes) const;

  private:
    std::vector<Index> class_of_;  // by node; kNone for one without edges
    std::vector<Index> first_node_, size_;
    OwnedGraph graph_;
    std::vector<double> supply_, ideal_fill_, spot_price_;
    Market market_;
};

}  // namespace balloc
