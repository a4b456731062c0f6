// Exact prices under a linear penalty, by exchanges between the contracts.
//
// In each round the nodes offer their best exchanges (holdings.hpp). These form a network with a
// vertex for each contract, however many nodes there are. Its min-cost flow says which exchanges to
// make, and its potentials are the next prices. The rounds end once every node sells to the highest
// bids and every demand is met, which proves the prices optimal.
//
// The network shows only the exchanges near the present prices. So, as in the boxstep method
// (Marsten, Hogan and Blankenship, 1975), a price may move only within a reach, beyond which the
// contract is left unbalanced for the next round.
#pragma once

#include "solvers/spans/holdings.hpp"

namespace balloc {

struct ExchangeReport {
    Offset rounds = 0, pivots = 0;
    bool optimal = false;  // if not, the run was stopped or the rounds made no end
};

// Improves `price`, which is by contract and may start at the smoothed one. A price first may move
// by its smoothed width. The market has no idle edges, and is feasible.
ExchangeReport exchange_prices(const SpanGraph& graph, const Market& market, const Steps& steps,
                               const SmoothedPrices& start, std::span<double> price,
                               Control& control);

}  // namespace balloc
