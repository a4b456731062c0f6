// Approximate Cholesky factors of a Hessian's Schur complement on either side (Kyng and
// Sachdeva, 2016, with the sampling of Gao, Kyng and Spielman, 2023).
//
// Eliminating a vertex joins all its neighbours; here a random tree with the same expectation
// stands for that clique, so the graph never grows. Paths and trees are factored exactly. The
// random numbers have a fixed seed.
#pragma once

#include "solvers/dual/hessian.hpp"

namespace balloc {

class ApproximateCholesky {
  public:
    // `inverse_column` is the inverse of each column's whole diagonal, or 0 for a fixed column.
    ApproximateCholesky(const Hessian& hessian, View<double> inverse_column, GraphSide kept,
                        Control& control);

    // x = the inverse of the factors' product, times `right_side`.
    void solve(View<double> right_side, std::span<double> x) const;

    [[nodiscard]] Offset size() const { return static_cast<Offset>(multipliers_.size()); }

  private:
    struct Pivot {
        Index vertex, size;
        double inverse;
    };
    // Solving is bound by memory, and a preconditioner can do with single precision.
    struct Multiplier {
        Index vertex;
        float weight;
    };

    std::vector<Pivot> pivots_;
    std::vector<Multiplier> multipliers_;
};

}  // namespace balloc
