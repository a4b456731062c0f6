// Heights, which settle the edges that prices leave slack (Alaei, Kumar, Malekian and Vee).
//
// A slack edge carries ideal * clamp(1 + contract's height - node's height), within its range.
// Heights that balance every vertex are the duals of minimising the sum of (y - ideal)^2 / ideal
// over all optima, so they exist, and give the most even optimum. A node at its lowest price has a
// height of at least 0, and a contract that may fall short one of at most 0. These form the ground.
//
// The dual solver finds them, once the slack graph is cut into its biconnected blocks. What a
// vertex sends into a block is the same in every optimum, and the engine has found one. Each block
// is therefore solved apart, and then shifted to agree with the one above it.
#pragma once

#include "model/market.hpp"
#include "solvers/dual/newton.hpp"
#include "solvers/linear/optimum.hpp"

namespace balloc {

struct HeightsReport {
    NewtonReport newton;
    Offset empty_edges = 0, slack_edges = 0;
    Index slack_contracts = 0, blocks = 0;
    Index slack_nodes = 0;  // the priced ones
};

// Writes the optimum's prices and the heights to `prices`, and starts from the heights there. If
// the engine ended early, all heights are zero.
HeightsReport find_heights(const Market& market, Pieces pieces, LinearOptimum optimum,
                           double tolerance, Prices& prices, Control& control);

}  // namespace balloc
