// The allocation problem as a convex-cost flow: contracts send their demands over one arc per edge
// to the nodes, and on to a sink. Cost scaling starts from the ideal amounts.
//
// Both functions return the node prices, none negative. They aim for nine digits of the smallest
// marginal cost, and stop at 13 digits of the largest price. Each supply is widened by 2^-40 of
// itself; demand that still has no place is left out. If control.stopped(), they return the prices
// that they have. They throw std::overflow_error for more than kMostArcs edges and vertices.
#pragma once

#include "model/market.hpp"

namespace balloc {

[[nodiscard]] std::vector<double> piecewise_flow_prices(const Market& market, const Pieces& pieces,
                                                        Control& control);

// An edge costs unit * (y - ideal)^2, divided by the ideal if `relative`.
[[nodiscard]] std::vector<double> quadratic_flow_prices(const Market& market, bool relative,
                                                        Control& control);

}  // namespace balloc
