#include "solvers/dual/remote_system.hpp"

#include <algorithm>

#include "solvers/dual/conjugate_gradients.hpp"

namespace balloc {

Offset RemoteSystem::solve(const NewtonEquation& equation, std::span<double> direction) {
    // There is no stronger preconditioner to turn to, so a rough direction has to do after these.
    constexpr int kMostProducts = 1000;
    const Index size = count(direction);
    const auto is_free = [&](Index c) { return equation.extra[c] < kInfinity; };
    std::vector<double> right_side(size), inverse(size), weight(size);
    for (Index c = 0; c < size; ++c) {
        if (!is_free(c)) continue;
        const double diagonal = equation.diagonal[c] + equation.extra[c];
        right_side[c] = equation.gradient[c];
        inverse[c] = diagonal > 0 ? 1 / diagonal : 0.0;
        weight[c] = 1 / equation.scale[c];
    }
    const auto with_extra = [&](View<double> x, std::span<double> product) {
        multiply(x, product);
        control_.poll();
        for (Index c = 0; c < size; ++c)
            product[c] = is_free(c) ? product[c] + equation.extra[c] * x[c] : 0.0;
    };
    ConjugateGradients solver(with_extra, std::move(right_side), weight, equation.goal, control_);
    solver.iterate(scaling_by(inverse), kMostProducts);
    std::ranges::copy(solver.solution(), direction.begin());
    return solver.products();
}

}  // namespace balloc
