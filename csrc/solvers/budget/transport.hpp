// Runs auctions until the best flow so far is within eps of the best bound so far.
#pragma once

#include "solvers/budget/auction.hpp"

namespace balloc {

struct BudgetOptions {
    double eps = 0.01;
    // Whether to start with large steps, and each later auction from a little below the last one's
    // prices. Otherwise there is one auction, from zero.
    bool phases = true;
    double most_passes = kInfinity;  // over the edges, after which it gives up
};

struct BudgetSolution {
    Buffer<double> amounts;
    std::vector<double> budget_price, supply_price;
    double value = 0, bound = kInfinity;
    Offset phases = 0, pushes = 0, cycles = 0;
};

[[nodiscard]] BudgetSolution budgeted_transport(const BudgetProblem& problem,
                                                const BudgetOptions& options, Control& control);

}  // namespace balloc
