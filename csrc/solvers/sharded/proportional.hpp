// One round of proportional allocation (Agrawal, Mirrokni and Zadimoghaddam, 2018) on a shard.
//
// Without entropy, each node shares out all of its supply in proportion to the priorities. With it,
// an edge's share is priority * exp(reward / entropy - 1), scaled down where a node's exceed 1.
// Priorities are given as logarithms, and may be minus infinity.
#pragma once

#include "solvers/sharded/shard.hpp"

namespace balloc {

struct Round {
    std::vector<double> load;  // by contract
    // Only with entropy. By contract, the sums of amount * reward and of amount * ln(node's scale).
    std::vector<double> reward, crowding;
    double node_prices = 0;  // the sum of supply * ln(scale)
    double best_gains = 0;   // the sum of supply * max(0, the best reward + entropy * ln(priority))
};

// `entropy` is 0 for none. `amounts` may be empty.
[[nodiscard]] Round proportional_round(const ShardData& data, View<double> log_priority,
                                       double entropy, std::span<double> amounts, Control& control);

}  // namespace balloc
