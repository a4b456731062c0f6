// What an allocation delivers and costs, in one pass over the edges.
#pragma once

#include "model/market.hpp"
#include "model/penalty.hpp"

namespace balloc {

struct Tally {
    std::vector<double> delivered, load;  // by contract, and by node
    std::vector<double> penalty;          // by contract, weighted; zero under a table
    // By contract: how much better its edges could answer the plan's prices. Only a linear penalty
    // has any, from prices that count as tied but are not quite.
    std::vector<double> regret;
};

[[nodiscard]] Tally tally(const Market& market, const Penalty& penalty, View<double> amounts,
                          Control& control);

// Also writes the amounts, which it takes from the plan.
[[nodiscard]] Tally tally_plan(const Market& market, const Penalty& penalty, const Prices& prices,
                               std::span<double> amounts, Control& control);

}  // namespace balloc
