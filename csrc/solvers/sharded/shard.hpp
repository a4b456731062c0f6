// Some nodes and their edges, as one worker's part of a dual solve: it eliminates its own nodes'
// prices, so that only vectors over the contracts leave it.
//
// The graph has a row per node and a column per contract, the other way round from a Market. So the
// dual solver sees all prices negated: a node's is at most minus its spot price, and a contract's
// has a floor.
#pragma once

#include "solvers/dual/elimination.hpp"
#include "solvers/dual/market_terms.hpp"

namespace balloc {

// Borrows its arrays.
struct ShardData {
    Graph graph;
    View<double> supply;
    View<double> reward;                                   // by edge, or empty for 1 on each
    View<double> spot_price = {}, users = {}, value = {};  // as in a Market
};

// How the edges answer to prices. With `entropy`, an edge carries ratio * supply * exp(reward /
// entropy - 1 + gain), as in proportional allocation, and the penalty must be kl with units of 1.
struct ShardModel {
    Penalty penalty;
    std::vector<double> ratio, unit;  // by contract
    double entropy = 0.0, capacity_factor = 1.0;
    std::vector<double> frequency_cap = {};  // by contract, or empty
    bool takes_values = false;
};

class Shard {
  public:
    struct Score {
        double penalty = 0;  // under a table, the l1 penalty
        double idle = 0;     // the sum of price * unsold supply, without spot prices
        double value = 0, spot_forgone = 0, spot_revenue = 0;
    };

    Shard(const ShardData& data, ShardModel model, Control& control);
    Shard(const Shard&) = delete;
    Shard& operator=(const Shard&) = delete;

    // It keeps a view of the prices that it was last evaluated at.
    Elimination& system(Control& control) {
        system_.use(control);
        return system_;
    }
    // At those prices. `amounts` may be empty.
    Score score(View<DoubleDouble> prices, std::span<double> amounts, Control& control) const;

    // For each contract, the least price among its nodes.
    [[nodiscard]] std::vector<double> cheapest() const;
    // This shard's part of the l1 dual, where no contract's price is more than its unit above
    // those.
    [[nodiscard]] double l1_dual(View<double> contract_price) const;

  private:
    [[nodiscard]] EdgeTerms terms() const;

    ShardData data_;
    ShardModel model_;
    SmoothResponse response_;
    std::vector<double> rate_, target_, cap_;
    LimitFactors limits_;
    std::vector<DoubleDouble> node_prices_;
    Elimination system_;
};

}  // namespace balloc
