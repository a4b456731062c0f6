// Prices under l2, chi2, kl and tabulated penalties, where each amount follows from its two prices.
//
// Where supply is exactly used up, kl has no finite prices. The capacity factor gives it some.
#pragma once

#include "model/market.hpp"
#include "model/penalty.hpp"
#include "solvers/dual/newton.hpp"

namespace balloc {

// Improves the levels in `prices` until each node is within `tolerance` of its supply or has no
// price. The market has no idle edges and is feasible.
NewtonReport smooth_prices(const Market& market, const Penalty& penalty, double tolerance,
                           Prices& prices, Control& control);

}  // namespace balloc
