// A copy of a market whose contracts are in the order of their middle nodes.
//
// Neighbours in a supply table tend to share contracts. In this order a pass over the edges walks
// through the nodes, rather than jumping among more of them than the cache holds.
#pragma once

#include "model/market.hpp"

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
    void restore(View<T> values, std::span<T> restored) const {
        for (Index k = 0; k < count(order_); ++k) restored[order_[k]] = values[k];
    }

  private:
    std::vector<Index> order_;
    OwnedGraph graph_;
    std::vector<double> demand_, ideal_share_, unit_, shortfall_cost_, frequency_cap_;
    Buffer<double> value_;
    Market market_;
};

}  // namespace balloc
