// Preconditioned conjugate gradients (Hestenes and Stiefel, 1952) for a positive definite matrix.
#pragma once

#include <functional>

#include "core/control.hpp"

namespace balloc {

class ConjugateGradients {
  public:
    using Operator = std::function<void(View<double> in, std::span<double> out)>;

    // It starts from zero, and is done once residual * weight has a Euclidean norm of at most
    // `goal`.
    ConjugateGradients(Operator multiply, std::vector<double> right_side, View<double> weight,
                       double goal, Control& control);

    // Goes on from the solution so far. Returns false if more or better iterations could help.
    bool iterate(const Operator& precondition, int most);

    [[nodiscard]] View<double> solution() const { return solution_; }
    [[nodiscard]] Offset products() const { return products_; }

  private:
    Operator multiply_;
    View<double> weight_;
    double goal_;
    Control& control_;
    std::vector<double> residual_, solution_, search_, scratch_;
    Offset products_ = 0;
};

// The Jacobi preconditioner. It borrows the inverse of the diagonal.
[[nodiscard]] ConjugateGradients::Operator scaling_by(View<double> factors);

}  // namespace balloc
