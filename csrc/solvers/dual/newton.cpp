#include "solvers/dual/newton.hpp"

#include <algorithm>
#include <cmath>

#include "solvers/dual/newton_step.hpp"

namespace balloc {
namespace {

// With no column further off, the prices tell well enough which nodes will fill up.
constexpr double kRoughlyRight = 0.03;

// Relabelling pays while the mean imbalance is above the first figure, or after a step that left
// more than the second of it. Columns below the third share of the mean are not worth the work.
constexpr double kRelabelAbove = 1e-3, kPoorStep = 0.2, kRelabelLeeway = 0.05;

// Whether a step has failed to halve the imbalance, and that is far from evenly spread.
bool is_held_back_locally(const Iterate& at, double imbalance_before,
                          const NewtonOptions& options) {
    constexpr Index kFewestColumns = 256;  // with fewer, a whole step is cheap
    constexpr double kConcentrated = 4;    // the worst column over the mean
    return !options.local && at.size() >= kFewestColumns && at.rms > imbalance_before / 2 &&
           at.worst > kConcentrated * at.rms;
}

bool solve_locally(Iterate& at, NewtonStep& step, double tolerance) {
    // With more than this share of the columns, the parts run together into one. Their neighbours
    // will move again, so they are solved only to this share of the mean imbalance.
    constexpr double kShare = 0.03, kAccuracy = 0.01;
    // Columns of high degree join the parts sooner. The system then refuses, and gets fewer.
    constexpr Index kFewer = 4;
    const double goal = std::max(kAccuracy * at.rms, tolerance / 2);
    for (auto most = static_cast<Index>(kShare * at.size()); most >= kFewer; most /= kFewer) {
        if (!at.system.solve_locally(at.columns, step.hardest_columns(most), goal, at.prices))
            continue;
        at.evaluate();
        return true;
    }
    return false;
}

// The damping that all edges get. It follows the imbalance, so that the last steps are pure Newton
// steps, with a factor that adapts as in the method of Levenberg and Marquardt.
class Damping {
  public:
    [[nodiscard]] double at(double imbalance) const { return std::min(kMost, factor_ * imbalance); }

    void adapt(double step_length) {
        if (step_length == 1) factor_ /= 2;
        if (step_length < kShortStep) factor_ *= 4;
        factor_ = std::clamp(factor_, kFirstFactor / kFactorRange, kFirstFactor * kFactorRange);
    }

  private:
    static constexpr double kMost = 0.1;  // more would hide where the kinks are
    static constexpr double kFirstFactor = 0.01, kFactorRange = 1e4, kShortStep = 0.3;

    double factor_ = kFirstFactor;
};

// Far from the answer the imbalance may rise for long while the dual climbs, so a run may go on for
// as long again as its last progress took. Near the limit of rounding it gets far less time.
class StallDetector {
  public:
    [[nodiscard]] bool stalled(const Iterate& at) {
        if (at.rms < kProgress * best_) best_ = at.rms, best_at_ = at.evaluations;
        const Offset patience = at.worst < kNearRounding ? kShortPatience : kPatience + best_at_;
        return at.evaluations - best_at_ > patience || std::isnan(at.rms);
    }

  private:
    static constexpr double kProgress = 0.9, kNearRounding = 1e-10;
    static constexpr Offset kPatience = 1000, kShortPatience = 40;  // evaluations

    double best_ = kInfinity;
    Offset best_at_ = 0;
};

}  // namespace

void NewtonReport::add(const NewtonReport& other) {
    residual = other.residual <= residual ? residual : other.residual;
    steps += other.steps;
    evaluations += other.evaluations;
    products += other.products;
    local_solves += other.local_solves;
    relabels += other.relabels;
}

NewtonReport newton(System& system, const Columns& columns, std::vector<DoubleDouble>& prices,
                    const NewtonOptions& options, Control& control) {
    NewtonReport report;
    Iterate at(system, columns, prices, control);
    const auto done = [&] { return at.worst <= options.tolerance || control.stopped(); };
    bool kinked = false;  // once a step was cut short, it pays to look for clusters that float
    const auto relabel = [&] {
        if (done() || !system.relabel(columns, at.load, kRelabelLeeway * at.rms, prices)) return;
        ++report.relabels;
        if (kinked) system.shift_clusters(columns, prices);
        at.evaluate();
    };

    at.evaluate();
    bool may_abandon = options.abandon && at.worst > kRoughlyRight;
    if (at.rms > kRoughlyRight) relabel();
    NewtonStep step(at, options.tolerance);
    Damping damping;
    for (StallDetector progress;
         !done() && !progress.stalled(at) && report.steps < options.most_steps; ++report.steps) {
        if (at.worst <= kRoughlyRight && std::exchange(may_abandon, false) && options.abandon())
            break;
        if (!options.local)
            control.report(options.phase, std::log(at.worst) / std::log(options.tolerance));
        const double before = at.rms;
        report.products += step.find_direction(damping.at(at.rms));
        const double length = step.search_line();
        damping.adapt(length);
        kinked |= length < 1;
        // After a step that was cut short, the local solves go first.
        const auto held_back = [&] { return !done() && is_held_back_locally(at, before, options); };
        const bool weak = at.rms > kRelabelAbove || at.rms > kPoorStep * before;
        if (weak && (length == 1 || !held_back())) relabel();
        if (held_back() && solve_locally(at, step, options.tolerance)) {
            ++report.local_solves;
            relabel();
        }
    }
    report.residual = at.worst;
    report.evaluations = at.evaluations;
    return report;
}

}  // namespace balloc
