// A System that is spread over workers, so that only vectors over the columns can be exchanged.
#pragma once

#include "solvers/dual/system.hpp"

namespace balloc {

class RemoteSystem : public System {
  public:
    explicit RemoteSystem(Control& control) : control_(control) {}

    // By conjugate gradients in the columns' prices.
    Offset solve(const NewtonEquation& equation, std::span<double> direction) final;

  private:
    // The product with the Hessian of the last linearise().
    virtual void multiply(View<double> x, std::span<double> product) = 0;

    Control& control_;
};

}  // namespace balloc
