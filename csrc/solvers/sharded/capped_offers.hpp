// Hall's condition under frequency caps, on a shard.
//
// Together, some contracts can take of a node at most its supply, and at most its users times the
// sum of their caps. The sum of those limits over all nodes is a cut, so any demand beyond it
// proves a conflict. One pass gives the cut of every prefix of an order of the contracts.
#pragma once

#include "solvers/sharded/shard.hpp"

namespace balloc {

// By contract, what it adds to the cut of those of a lower rank. Ranks must be distinct.
[[nodiscard]] std::vector<double> capped_offers(const ShardData& data, View<Index> rank,
                                                View<double> frequency_cap, Control& control);

}  // namespace balloc
