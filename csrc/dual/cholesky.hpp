// Approximate Cholesky factors of a Hessian plus a diagonal (Kyng and Sachdeva, 2016, with the
// sampling of Gao, Kyng and Spielman, 2023).
//
// Eliminating a vertex joins all its neighbours; here a random tree with the same expectation
// stands for that clique, so the graph never grows. Paths and trees are factored exactly, and no
// step subtracts, so slopes of any scale keep their digits. The random numbers have a fixed seed.
#pragma once

#include "dual/hessian.hpp"

namespace balloc {

class ApproximateCholesky {
  public:
    // With the `diagonal` of the sum, long rows are only sampled, which is far quicker on a dense
    // graph but may miss a weak link. Pass it empty to use every entry.
    ApproximateCholesky(const Hessian& hessian, View<double> extra_diagonal, View<double> diagonal,
                        Control& control);

    // Replaces x by the inverse of the factors' product, times x.
    void solve(std::span<double> x) const;

  private:
    struct Step {
        Index vertex, size;
        double inverse;
    };
    struct Neighbour {
        Index vertex;
        double weight;
    };
    // Solving is bound by memory, and a preconditioner can do with single precision.
    struct Share {
        Index vertex;
        float weight;
    };
    class Remainder;

    std::vector<Step> steps_;
    std::vector<Share> shares_;
};

}  // namespace balloc
