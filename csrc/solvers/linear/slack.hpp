// What exact prices leave undecided: the slack edges, whose amounts may lie anywhere in a range.
//
// A contract is frozen if the low ends of its ranges already meet its demand. All of a contract's
// edges to nodes of price zero have one range, so only the slack edges to priced nodes are listed.
#pragma once

#include "model/market.hpp"
#include "solvers/dual/edge_terms.hpp"
#include "solvers/linear/optimum.hpp"

namespace balloc {

struct SlackGraph {
    struct Contract {
        bool frozen = true;
        bool capped = false;        // its price is its shortfall cost, so it may get less
        bool has_unpriced = false;  // it has slack edges to unpriced nodes
        BreakRange unpriced{};      // the range of its edges to unpriced nodes
        double wanted = 0.0;        // its demand, less what its decided edges carry
        Index empty_edges = 0, slack_edges = 0;  // of the user's market

        // Whether the total on its listed edges may differ between optima.
        [[nodiscard]] bool grounded() const { return capped || has_unpriced; }
    };

    std::vector<Contract> contracts;
    OwnedGraph priced;  // a row per contract and a column per node
    Buffer<BreakRange> range;
    Buffer<double> amount;  // in the engine's answer, which shows what is feasible
};

// The highest price of a contract: above it the edge to its `cheapest` node would grow without end.
[[nodiscard]] double highest_price(const Pieces& pieces, double cheapest, double unit);

// Also lowers the prices that rounding has lifted: a node's above its floor, or a contract's above
// its highest.
[[nodiscard]] SlackGraph find_slack(const Market& market, const Pieces& pieces,
                                    LinearOptimum& optimum, Control& control);

}  // namespace balloc
