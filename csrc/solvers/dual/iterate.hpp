// The columns' prices at one point of a Newton run, and how far from balance they leave the
// columns.
#pragma once

#include <cmath>

#include "solvers/dual/system.hpp"

namespace balloc {

class Iterate {
  public:
    Iterate(System& on_system, const Columns& for_columns, std::vector<DoubleDouble>& first_prices,
            Control& run_control)
        : system(on_system),
          columns(for_columns),
          prices(first_prices),
          control(run_control),
          load(prices.size()) {}

    // Brings the loads and the measures up to date with the prices.
    void evaluate();

    [[nodiscard]] Index size() const { return count(prices); }
    [[nodiscard]] double excess(Index c) const { return load[c] - columns.target[c]; }
    [[nodiscard]] double above_floor(Index c) const { return prices[c].minus({columns.floor[c]}); }

    // The dual's slope in a column's price, or zero if that is only rounding.
    [[nodiscard]] double slope(Index c) const {
        constexpr double kRounding = 0x1p-44;  // of the column's scale
        return std::abs(excess(c)) > kRounding * columns.scale[c] ? excess(c) : 0.0;
    }

    System& system;
    const Columns& columns;
    std::vector<DoubleDouble>& prices;
    Control& control;
    Buffer<double> load;

    // Of excess / scale, over the columns that are overfull or above their floor.
    double worst = 0.0;  // the largest size
    double rms = 0.0;    // the root mean square, with no size counted as more than 1
    Offset evaluations = 0;
};

}  // namespace balloc
