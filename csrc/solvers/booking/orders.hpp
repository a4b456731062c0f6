// A maximum flow as a mix of at most n + 1 priority orders, from counts alone.
//
// What an order offers each contract is a vertex of the base polytope of the counting function. The
// point of it with the least sum of (offer - demand)^2 / demand delivers the most (Fujishige,
// 1980), and Wolfe's method (1976) finds that point as a mix of affinely independent vertices. Each
// order's prefixes are cuts, which bound the flow from above. A step takes O(n * orders) time.
#pragma once

#include <functional>

#include "core/graph.hpp"

namespace balloc {

// Writes, for each contract, the impressions that it can use and none before it in the order can.
using OrderCounter = std::function<void(View<Index> order, std::span<double> offered)>;

// `sets` has a row of contracts for each kind of impression.
[[nodiscard]] OrderCounter table_counter(const Graph& sets, View<double> weight, Control& control);

struct OrderMix {
    std::vector<Index> orders;  // one after the other
    std::vector<double> weights, offered;
    double bound = kInfinity;
    Offset counts = 0;
};

[[nodiscard]] OrderMix mix_orders(const OrderCounter& counter, View<double> demand,
                                  double tolerance, Control& control);

// For each entry of `sets`, the weight of the orders in which it comes first. `rank` has a row per
// contract, with its place in each order.
[[nodiscard]] Buffer<double> order_shares(const Graph& sets, View<Index> rank, View<double> weights,
                                          View<double> kept, Control& control);

}  // namespace balloc
