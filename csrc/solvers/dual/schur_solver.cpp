#include "solvers/dual/schur_solver.hpp"

#include <cmath>

#include "core/chunks.hpp"

namespace balloc {
namespace {

// Factoring costs about so many products for each entry of the Hessian and of the factors.
constexpr double kProductsPerFactoredEntry = 40;
constexpr int kLongestBackoff = 15;  // solves; a Newton run rarely has more
// With factors, a solve that needs more products is held back by rounding.
constexpr int kMostFactoredProducts = 60;

}  // namespace

Offset SchurSolver::solve(Hessian& hessian, const NewtonEquation& equation,
                          std::span<double> direction, Control& control) {
    const View<double> column_slopes = hessian.column_slopes();
    inverse_column_.resize(direction.size());
    // Each column first moves as if the rows stood still.
    for_each_index(count(direction), control, [&](Index c) {
        const double diagonal = column_slopes[c] + equation.extra[c];
        inverse_column_[c] = diagonal > 0 ? 1 / diagonal : 0.0;
        direction[c] = equation.gradient[c] * inverse_column_[c];
    });
    return contracts_ == GraphSide::rows ? solve_for_rows(hessian, equation, direction, control)
                                         : solve_for_columns(hessian, equation, direction, control);
}

void SchurSolver::iterate(ConjugateGradients& solver, View<double> inverse_diagonal,
                          const Hessian& hessian, Control& control) {
    const bool tries_diagonal = factored_solves_left_ == 0;
    if (tries_diagonal && solver.iterate(scaling_by(inverse_diagonal), plain_products_)) {
        backoff_ = 0;
    } else {
        if (tries_diagonal) backoff_ = std::min(2 * backoff_ + 1, kLongestBackoff);
        factored_solves_left_ = tries_diagonal ? backoff_ : factored_solves_left_ - 1;
        const ApproximateCholesky factors(hessian, inverse_column_, contracts_, control);
        const Offset before = solver.products();
        solver.iterate([&](View<double> in, std::span<double> out) { factors.solve(in, out); },
                       kMostFactoredProducts);
        const double fill =
            static_cast<double>(factors.size()) / static_cast<double>(hessian.entries() + 1);
        const auto used = static_cast<double>(solver.products() - before);
        const double cost = (1 + fill) * (kProductsPerFactoredEntry + used);
        plain_products_ = static_cast<int>(cost);
    }
}

Offset SchurSolver::solve_for_columns(Hessian& hessian, const NewtonEquation& equation,
                                      std::span<double> direction, Control& control) {
    const Index columns = count(direction);
    std::vector<double> right_side(columns), inverse(columns), weight(columns);
    for (Index c = 0; c < columns; ++c) {
        if (inverse_column_[c] == 0) continue;
        right_side[c] = equation.gradient[c];
        inverse[c] = 1 / (equation.diagonal[c] + equation.extra[c]);
        weight[c] = 1 / equation.scale[c];
    }
    const auto multiply = [&](View<double> x, std::span<double> product) {
        hessian.multiply_reduced(x, product, control, equation.extra);
    };
    ConjugateGradients solver(multiply, std::move(right_side), weight, equation.goal, control);
    iterate(solver, inverse, hessian, control);
    std::ranges::copy(solver.solution(), direction.begin());
    return solver.products();
}

Offset SchurSolver::solve_for_rows(Hessian& hessian, const NewtonEquation& equation,
                                   std::span<double> direction, Control& control) {
    const Index columns = count(direction);
    std::vector<double> right_side(hessian.rows()), inverse_row(hessian.rows());
    // Balancing a row hands its residual to its columns, by their shares. This weighs it as there.
    std::vector<double> weight(hessian.rows());
    hessian.for_rows(control, [&](Index r, const Hessian::Row& row, View<Hessian::Entry> entries) {
        double pulled = 0, eliminated = 0, squares = 0;
        for (const auto [c, share] : entries) {
            pulled += share * direction[c];
            eliminated += share * (share * inverse_column_[c]);
            const double relative = share / equation.scale[c];
            squares += relative * relative;
        }
        right_side[r] = row.slope * pulled;
        const double left = std::max(row.total - row.slope * eliminated, 0.0) + kDiagonalSafety;
        inverse_row[r] = 1 / (row.slope * left);
        weight[r] = std::sqrt(squares);
    });

    const auto multiply = [&](View<double> x, std::span<double> product) {
        hessian.spread(x, inverse_column_, direction, control);
        hessian.for_rows(
            control, [&](Index r, const Hessian::Row& row, View<Hessian::Entry> entries) {
                product[r] = row.slope *
                             (row.total * x[r] - Hessian::weighted_sum(entries, direction.data()));
            });
    };
    ConjugateGradients solver(multiply, std::move(right_side), weight, equation.goal, control);
    iterate(solver, inverse_row, hessian, control);
    hessian.spread(solver.solution(), inverse_column_, direction, control);
    for_each_index(columns, control,
                   [&](Index c) { direction[c] += equation.gradient[c] * inverse_column_[c]; });
    return solver.products() + 1;
}

}  // namespace balloc
