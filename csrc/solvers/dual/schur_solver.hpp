// Solves a Newton equation by conjugate gradients on a Schur complement: that of the contracts.
//
// A contract with a small weight has steep edges, which tie the prices of all its nodes together.
// On the contracts' side the diagonal alone accounts for that, so it takes about half as many
// products there. A graph with long paths needs many more, and gets Cholesky factors.
#pragma once

#include "solvers/dual/cholesky.hpp"
#include "solvers/dual/conjugate_gradients.hpp"
#include "solvers/dual/system.hpp"

namespace balloc {

class SchurSolver {
  public:
    explicit SchurSolver(GraphSide contracts) : contracts_(contracts) {}

    // Returns the number of products.
    Offset solve(Hessian& hessian, const NewtonEquation& equation, std::span<double> direction,
                 Control& control);

  private:
    Offset solve_for_rows(Hessian& hessian, const NewtonEquation& equation,
                          std::span<double> direction, Control& control);
    Offset solve_for_columns(Hessian& hessian, const NewtonEquation& equation,
                             std::span<double> direction, Control& control);
    // With the inverse of the diagonal as the preconditioner, or else with factors.
    void iterate(ConjugateGradients& solver, View<double> inverse_diagonal, const Hessian& hessian,
                 Control& control);

    GraphSide contracts_;
    // The products to try with the diagonal alone. It is what factoring would cost, so the two
    // together are at most twice the better one.
    int plain_products_ = 80;
    // After each failure in a row, the diagonal is left out of twice as many solves.
    int backoff_ = 0, factored_solves_left_ = 0;
    Buffer<double> inverse_column_;  // of each column's diagonal, or 0 for a fixed one
};

}  // namespace balloc
