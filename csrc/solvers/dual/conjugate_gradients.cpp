#include "solvers/dual/conjugate_gradients.hpp"

#include <cmath>

#include "core/graph.hpp"

namespace balloc {
namespace {

double dot(View<double> a, View<double> b) {
    return sum_of(count(a), [&](Index i) { return a[i] * b[i]; });
}

}  // namespace

ConjugateGradients::ConjugateGradients(Operator multiply, std::vector<double> right_side,
                                       View<double> weight, double goal, Control& control)
    : multiply_(std::move(multiply)),
      weight_(weight),
      goal_(goal),
      control_(control),
      residual_(std::move(right_side)),
      solution_(residual_.size()),
      scratch_(residual_.size()) {}

bool ConjugateGradients::iterate(const Operator& precondition, int most) {
    const Index size = count(residual_);
    search_.assign(size, 0.0);
    double last_energy = kInfinity;
    for (int k = 0; k < most && !control_.stopped(); ++k) {
        precondition(residual_, scratch_);
        const double energy = dot(residual_, scratch_), kept = energy / last_energy;
        if (!(energy > 0)) return true;
        for (Index i = 0; i < size; ++i) search_[i] = scratch_[i] + kept * search_[i];
        multiply_(search_, scratch_);
        ++products_;
        const double length = energy / dot(search_, scratch_);
        if (!(length > 0 && length < kInfinity)) return false;
        for (Index i = 0; i < size; ++i) {
            solution_[i] += length * search_[i];
            residual_[i] -= length * scratch_[i];
        }
        const double squares = sum_of(size, [&](Index i) {
            return (residual_[i] * weight_[i]) * (residual_[i] * weight_[i]);
        });
        if (std::sqrt(squares) <= goal_) return true;
        last_energy = energy;
        control_.tick(size);
    }
    return control_.stopped();
}

ConjugateGradients::Operator scaling_by(View<double> factors) {
    return [factors](View<double> in, std::span<double> out) {
        for (Index i = 0; i < count(in); ++i) out[i] = in[i] * factors[i];
    };
}

}  // namespace balloc
