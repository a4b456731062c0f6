// A usable plan from the prices of a run that ended early.
//
// First every contract takes the price at which it gets its demand, or as much as it may. Then, in
// turn, every node takes the price that a server would find for it, and every contract that gets
// too much lowers its own. The last step only lowers amounts, so all supplies and demands hold. Any
// prices prove a bound.
#pragma once

#include "model/market.hpp"
#include "model/penalty.hpp"

namespace balloc {

// It takes a few passes over the edges, whatever the time limit. The market has no idle edges.
void make_plan_feasible(const Market& market, const Penalty& penalty, Prices& prices,
                        Control& control);

}  // namespace balloc
