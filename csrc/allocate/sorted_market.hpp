// A copy of a market whose contracts are in the order of their middle nodes.
//
// Neighbours in a supply table tend to share contracts. In this order a pass over the edges walks
// through the nodes, rather than jumping among more of them than the cache holds.
#pragma once

#include "allocate/market.hpp"

namespace balloc {

class SortedMarket {
  public:
    explicit SortedMarket(const Market& market, Control& control);
    SortedMarket(const SortedMarket&) = delete;
    SortedMarket& operator=(const SortedMarket&) = delete;

    [[nodiscard]] static bool pays(const Market& market);
    [[nodiscard]] const Market& market() const { return market_; }

    // These move values by contract into the new order, and back.
    template <class Values>
    [[nodiscard]] auto sorted(const Values& values) const {
        std::vector<typename Values::value_type> moved(order_.size());
        for (Index k = 0; k < count(order_); ++k) moved[k] = values[order_[k]];
        return moved;
    }
    template <class T>
    [[nodiscard]] std::vector<T> restored(const std::vector<T>& values) const {
        std::vector<T> moved(order_.size());
        for (Index k = 0; k < count(order_); ++k) moved[order_[k]] = values[k];
        return moved;
    }

  private:
    std::vector<Index> order_;
    OwnedGraph graph_;
    std::vector<double> demand_, ratio_, unit_, shortfall_cost_;
    Market market_;
};

}  // namespace balloc
