// Solves a Newton equation through the Schur complement on the rows' side.
//
// A contract with a small weight has steep edges, which tie the prices of all its nodes together.
// On the contracts' side the diagonal alone accounts for that, so conjugate gradients need about
// half as many products there. A graph with long paths needs many more, and gets Cholesky factors.
#pragma once

#include "solvers/dual/cholesky.hpp"
#include "solvers/dual/system.hpp"

namespace balloc {

class SchurSolver {
  public:
    // Returns the number of products.
    Offset solve(Hessian& hessian, const NewtonEquation& equation, std::span<double> direction,
                 Control& control);

  private:
    // The products to try with the diagonal alone. It is what factoring would cost, so the two
    // together are at most twice the better one.
    int plain_products_ = 80;
    // After each failure in a row, the diagonal is left out of twice as many solves.
    int backoff_ = 0, factored_solves_left_ = 0;
    Buffer<double> inverse_column_;  // of each column's diagonal, or 0 for a fixed one
};

}  // namespace balloc
