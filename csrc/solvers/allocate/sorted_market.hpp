// A copy of a market in which neighbours have nearby numbers, so that a pass over the edges walks
// through the nodes, rather than jumping among more of them than the cache holds.
//
// Neighbours in a supply table often share contracts already. If they do not, the nodes are put in
// the order in which the contracts first name them. The contracts follow their middle nodes.
#pragma once

#include "model/market.hpp"

namespace balloc {

// A new order of the contracts or of the nodes. An empty one leaves them as they are.
struct Renumbering {
    std::vector<Index> order;  // by new number: the old one

    template <class Values>
    [[nodiscard]] auto sorted(const Values& values) const {
        std::vector<typename Values::value_type> moved(values.empty() ? 0 : order.size());
        for (Index k = 0; k < count(moved); ++k) moved[k] = values[order[k]];
        return moved;
    }
    template <class T>
    void restore(const std::vector<T>& values, std::span<T> restored) const {
        for (Index k = 0; k < count(order); ++k) restored[order[k]] = values[k];
    }
};

class SortedMarket {
  public:
    // Copies only if that pays.
    SortedMarket(const Market& market, Control& control);
    SortedMarket(const SortedMarket&) = delete;
    SortedMarket& operator=(const SortedMarket&) = delete;

    [[nodiscard]] bool pays() const { return !contracts.order.empty(); }
    [[nodiscard]] const Market& market() const { return market_; }

    Renumbering contracts, nodes;

  private:
    // `number` is each node's new one, or empty.
    void copy_edges(View<Index> number, Control& control);
    void transpose_edges(Control& control);
    void copy_vertices();

    OwnedGraph graph_;
    Buffer<double> value_;
    std::vector<std::vector<double>> by_vertex_;
    std::vector<Index> merged_nodes_;
    Market market_;
};

}  // namespace balloc
