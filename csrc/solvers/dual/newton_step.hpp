// One projected Newton step: the direction, and then the search along it.
#pragma once

#include "solvers/dual/iterate.hpp"

namespace balloc {

class NewtonStep {
  public:
    NewtonStep(Iterate& iterate, double tolerance);

    // No edge's damping is below `least_damping`. Returns the number of products with the Hessian.
    Offset find_direction(double least_damping);

    // Moves the iterate, and returns the share of its longest move that it took.
    double search_line();

    // The columns, at most so many, that the last direction asked most of or left furthest off.
    [[nodiscard]] std::vector<Index> hardest_columns(Index most);

  private:
    void linearise(double least_damping);
    double form_equation();
    bool fix_columns_at_floor(double gradient_norm);
    double move(double length, double radius);
    [[nodiscard]] std::pair<double, double> measure_moves() const;

    Iterate& at_;
    double tolerance_;
    Buffer<float> damping_;
    Buffer<double> gradient_, diagonal_, extra_, direction_;
    Buffer<DoubleDouble> start_;
};

}  // namespace balloc
