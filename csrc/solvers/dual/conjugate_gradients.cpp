#include "solvers/dual/conjugate_gradients.hpp"

#include <cmath>

#include "core/chunks.hpp"

namespace balloc {
namespace {

// The sum of term(i), which may also write element i. It runs in chunks, on all threads.
template <class Term>
double chunked_sum(Index size, Control& control, Term term) {
    if (size <= 2 * kChunk) return sum_of(size, term);
    std::vector<double> parts((size - 1) / kChunk + 1);
    control.parallel(count(parts), [&](Index k) {
        const Index first = k * kChunk;
        parts[k] = sum_of(std::min(kChunk, size - first), [&](Index i) { return term(first + i); });
    });
    return std::accumulate(parts.begin(), parts.end(), 0.0);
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
    double *residual = residual_.data(), *solution = solution_.data(), *search = search_.data();
    const double *scratch = scratch_.data(), *weight = weight_.data();
    const auto dot = [&](const double* a) {
        return chunked_sum(size, control_, [=](Index i) { return a[i] * scratch[i]; });
    };
    double last_energy = kInfinity;
    for (int k = 0; k < most && !control_.stopped(); ++k) {
        precondition(residual_, scratch_);
        const double energy = dot(residual), kept = energy / last_energy;
        if (!(energy > 0)) return true;
        for (Index i = 0; i < size; ++i) search[i] = scratch[i] + kept * search[i];
        multiply_(search_, scratch_);
        ++products_;
        const double length = energy / dot(search);
        if (!(length > 0 && length < kInfinity)) return false;
        const double squares = chunked_sum(size, control_, [=](Index i) {
            solution[i] += length * search[i];
            const double left = (residual[i] -= length * scratch[i]) * weight[i];
            return left * left;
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
