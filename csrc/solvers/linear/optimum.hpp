// What both engines for linear penalties return: exact prices, and one flow that they prove
// optimal.
//
// Flow runs from contracts to nodes. With cost(k) = unit * slopes[k] and margin = the contract's
// price less the node's, an edge at break k is optimal when cost(k - 1) <= margin <= cost(k).
// Costs are cut to whole multiples of a power of two, the resolution. Amounts are floats.
#pragma once

#include "solvers/linear/edge_state.hpp"

namespace balloc {

struct LinearOptimum {
    std::vector<double> contract_price, node_price;
    std::vector<double> node_room;  // the unsold capacity; set only if the market has spot prices
    double resolution = 0.0;
    EdgeAmounts amounts;
    bool optimal = false;  // if not, the run ended early and nodes may overflow
    Offset pivots = 0, phases = 0, price_updates = 0;
};

}  // namespace balloc
