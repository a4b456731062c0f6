// The heights of linear/heights.hpp, on spans.
//
// The levels of tied bids and the contracts that bid in them form a graph, which is mostly a
// forest. What a contract gets in a level that hangs off the rest is the same in every optimum. So
// that level is solved with a height of its own for the contract, and is then shifted to agree with
// the rest. This leaves Newton's method no long chains.
#pragma once

#include "solvers/linear/heights.hpp"
#include "solvers/spans/slack_spans.hpp"

namespace balloc {

// Writes the contracts' and the slots' levels, and starts from none. The contracts' prices must be
// in `prices`. If they are not `optimal`, it only keeps every contract within its demand.
HeightsReport find_span_heights(const SlackSpans& slack, const Market& market, const Steps& steps,
                                bool optimal, double tolerance, Prices& prices, Control& control);

}  // namespace balloc
