// Serving from a plan of turns. `sets` has a row per impression, with the contracts that accept it.
#pragma once

#include "solvers/heuristics/turns.hpp"

namespace balloc::heuristics {

// Plays both rounds on one unit of supply: a probability for each entry of `sets`.
[[nodiscard]] Buffer<double> shares(View<ContractTurn> contracts, const Graph& sets,
                                    Control& control);

struct Quota {
    double demand;   // still to deliver
    double counter;  // still to take beyond the ideal
};

// The greedy planner's online rule. Impression i has the set which[i]. A draw gives each
// contract its ideal share, in rank order. An impression that is left over goes to the first
// contract whose counter is not spent. Returns a contract or kNone each, and counts `quotas` down.
[[nodiscard]] Buffer<Index> serve_greedily(View<ContractTurn> contracts, std::span<Quota> quotas,
                                           const Graph& sets, View<Index> which, std::uint64_t seed,
                                           Control& control);

}  // namespace balloc::heuristics
