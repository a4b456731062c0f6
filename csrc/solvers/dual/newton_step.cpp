#include "solvers/dual/newton_step.hpp"

#include "core/chunks.hpp"

namespace balloc {
namespace {

// A column's damping is this share of its relative excess, which ends its step near its next kink.
constexpr double kDampingPerExcess = 0.3;
// A column at its floor may rise if it lacks less than this share of its scale. A wider margin
// would free the one column with room that holds a component in place, and all its prices would
// drift.
constexpr double kFullWithin = 0x1p-44;
// Keeps a component that nothing grounds from making the Hessian singular.
constexpr double kRegularisation = 1e-13;

// The equation is solved until its residual is the forcing term times the gradient. The term falls
// with the root of the imbalance, which gives convergence of order 1.5 (Dembo and Steihaug, 1983).
constexpr double kLargestForcing = 0.1, kForcingPerRoot = 5;
// No more accuracy is of use than this share of the tolerance.
constexpr double kFinestGoal = 0.3;
constexpr int kMostSolves = 4;  // for one direction, as more columns are fixed at their floor

// A step may overshoot until the dual falls at this share of the rate at which it first rose. On a
// parabola that still gains three quarters of the most.
constexpr double kOvershoot = 0.5;
// A shorter step keeps between these shares of the last. After a few tries it may shrink faster.
constexpr double kLeastKept = 0.1, kLeastKeptLater = 0.01, kMostKept = 0.7;
constexpr int kEarlyTrials = 3, kMostTrials = 30;

// The curvature that stops a column at its floor also makes it stop just short. So a whole step
// puts it on the floor if that curvature was nearly all that it had, and it comes nearly all the
// way.
constexpr double kNearlyAll = 0.9;

}  // namespace

NewtonStep::NewtonStep(Iterate& iterate, double tolerance)
    : at_(iterate),
      tolerance_(tolerance),
      damping_(iterate.size()),
      gradient_(iterate.size()),
      diagonal_(iterate.size()),
      extra_(iterate.size()),
      direction_(iterate.size()),
      start_(iterate.size()) {}

Offset NewtonStep::find_direction(double least_damping) {
    linearise(least_damping);
    const double norm = form_equation();
    const double forcing = std::min(kLargestForcing, kForcingPerRoot * std::sqrt(at_.rms));
    const NewtonEquation equation{gradient_, extra_, diagonal_, at_.columns.scale,
                                  std::max(kFinestGoal * tolerance_, forcing * norm)};
    Offset products = at_.system.solve(equation, direction_);
    for (int solves = 1; solves < kMostSolves && fix_columns_at_floor(norm); ++solves)
        products += at_.system.solve(equation, direction_);
    return products;
}

// A column is free if it is above its floor or full.
void NewtonStep::linearise(double least_damping) {
    for_each_index(at_.size(), at_.control, [&](Index c) {
        const double relative = at_.excess(c) / at_.columns.scale[c];
        const bool free = (at_.above_floor(c) > 0) | (relative > -kFullWithin);
        const double by_excess = kDampingPerExcess * std::min(std::abs(relative), 1.0);
        damping_[c] =
            static_cast<float>(free ? std::max(least_damping, by_excess) : -least_damping);
    });
    at_.system.linearise(damping_, least_damping, diagonal_);
}

// A column that wants to fall gets the extra curvature that would stop it at its floor. Returns the
// norm of gradient / scale.
double NewtonStep::form_equation() {
    return std::sqrt(reduce_indices<double>(at_.size(), at_.control, [&](Index c, double& squares) {
        start_[c] = at_.prices[c];
        if (std::signbit(damping_[c])) {
            gradient_[c] = 0, extra_[c] = kInfinity;
            return;
        }
        const double depth = at_.above_floor(c), gradient = gradient_[c] = at_.slope(c);
        const bool falls = gradient < 0 && depth > 0;
        extra_[c] = kRegularisation * diagonal_[c] + (falls ? -gradient / depth : 0.0);
        const double relative = gradient / at_.columns.scale[c];
        squares += relative * relative;
    }));
}

// A column at its floor cannot follow a direction downwards. If leaving those columns behind would
// undo the whole gain of the step, this fixes them and returns true.
bool NewtonStep::fix_columns_at_floor(double gradient_norm) {
    const auto blocked = [&](Index c) {
        const bool falls = direction_[c] < 0, at_floor = at_.above_floor(c) <= 0;
        return falls & at_floor;
    };
    const auto squares = reduce_indices<double>(at_.size(), at_.control, [&](Index c, double& sum) {
        if (!blocked(c)) return;
        const double undone = direction_[c] * diagonal_[c] / at_.columns.scale[c];
        sum += undone * undone;
    });
    if (!(std::sqrt(squares) > gradient_norm)) return false;
    for (Index c = 0; c < at_.size(); ++c) {
        if (blocked(c)) extra_[c] = kInfinity;
    }
    return true;
}

// Sets the prices, none further than `radius` from its start. Returns the gain that the gradient
// promises for that change.
double NewtonStep::move(double length, double radius) {
    return reduce_indices<double>(at_.size(), at_.control, [&](Index c, double& promised) {
        if (direction_[c] == 0) return;
        const double floor = at_.columns.floor[c], depth = start_[c].minus({floor});
        const double step = std::clamp(length * direction_[c], -radius, radius);
        const bool lands = -step > kNearlyAll * depth && radius == kInfinity && gradient_[c] < 0 &&
                           extra_[c] > kNearlyAll * (diagonal_[c] + extra_[c]);
        const bool floored = step <= -depth || lands;
        at_.prices[c] = floored ? DoubleDouble{floor} : start_[c].plus(step);
        promised += gradient_[c] * (floored ? -depth : step);
    });
}

// The longest move of a price since the step began, and the root mean square of all moves.
std::pair<double, double> NewtonStep::measure_moves() const {
    double longest = 0, squares = 0;
    for (Index c = 0; c < at_.size(); ++c) {
        const double moved = std::abs(at_.prices[c].minus(start_[c]));
        longest = std::max(longest, moved), squares += moved * moved;
    }
    return {longest, std::sqrt(squares / at_.size())};
}

// The test is on the dual's slopes, which keep their digits where its values would not.
//
// A step mostly fails for a few loosely held columns that it sends far away. So a shorter step cuts
// the longest moves first, and leaves the others whole. The Hessian is a Laplacian, for which any
// such monotone change of the Newton direction still climbs.
double NewtonStep::search_line() {
    double length = 1, radius = kInfinity, share = 1;
    for (int trial = 0;; ++trial) {
        const double before = move(length, radius);
        at_.evaluate();
        const auto after =
            reduce_indices<double>(at_.size(), at_.control, [&](Index c, double& sum) {
                if (direction_[c] != 0) sum += at_.slope(c) * at_.prices[c].minus(start_[c]);
            });
        const bool done = at_.worst <= tolerance_ || at_.control.stopped() || trial == kMostTrials;
        if (done || (before > 0 && after >= -kOvershoot * before)) return share;
        const double secant = before > 0 ? before / (before - after) : 0.25;
        const bool early = trial < kEarlyTrials;
        const double kept = std::clamp(secant, early ? kLeastKept : kLeastKeptLater, kMostKept);
        const auto [longest, usual] = measure_moves();
        share *= kept, radius = kept * longest;
        if (!early || !(radius > usual)) length *= kept;
    }
}

std::vector<Index> NewtonStep::hardest_columns(Index most) {
    const auto imbalance = [&](Index c) {
        const bool counts = at_.excess(c) > 0 || at_.above_floor(c) > 0;
        return counts ? std::abs(at_.excess(c)) / at_.columns.scale[c] : 0.0;
    };
    const auto squares = reduce_indices<double>(at_.size(), at_.control, [&](Index c, double& sum) {
        sum += direction_[c] * direction_[c];
    });
    const double usual_move = std::sqrt(squares / at_.size());
    // Each measure counts as a multiple of its own mean. The gradient is not needed again.
    Buffer<double>& score = gradient_;
    constexpr double kImbalanceWeight = 0.1;  // a long move is the surer sign of a loose cluster
    for_each_index(at_.size(), at_.control, [&](Index c) {
        score[c] = std::max(kImbalanceWeight * imbalance(c) * usual_move,
                            std::abs(direction_[c]) * at_.rms);
    });
    std::vector<Index> columns;
    for (Index c = 0; c < at_.size(); ++c) {
        if (score[c] > 0) columns.push_back(c);
    }
    if (count(columns) <= most) return columns;
    std::ranges::nth_element(columns, columns.begin() + most, [&](Index a, Index b) {
        return std::pair{score[a], a} > std::pair{score[b], b};
    });
    columns.resize(most);
    std::ranges::sort(columns);
    return columns;
}

}  // namespace balloc
