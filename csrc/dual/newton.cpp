#include "dual/newton.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/graph.hpp"
#include "dual/cholesky.hpp"

namespace balloc {
namespace {

constexpr double kNoise = 0x1p-44;  // of a column's scale: an excess this small is rounding
constexpr int kPlainProducts = 30, kStaleProducts = 20;  // before new factors are worth their cost
constexpr double kRough = 0.03;
constexpr double kRelabelAbove = 1e-3;  // while the residual is larger, relabelling saves steps
constexpr Index kMendFrom = 1024;       // columns
constexpr double kPatchShare = 0.1;     // of the edges

class Newton {
  public:
    Newton(System& system, const Columns& columns, std::vector<Level>& prices,
           const NewtonOptions& options, Control& control)
        : system_(system),
          columns_(columns),
          prices_(prices),
          options_(options),
          control_(control),
          load_(prices.size()),
          place_(prices.size()) {}

    NewtonReport run() {
        evaluate({});
        return climb();
    }

  private:
    enum class Tier { diagonal, sampled, whole };

    NewtonReport climb() {
        bool rough = options_.abandon && report_.residual > kRough;
        if (!done() && rms_ > 30 * kRelabelAbove) relabel();
        while (!done() && report_.steps < options_.max_steps && !stalled()) {
            if (report_.residual <= kRough && std::exchange(rough, false) && options_.abandon())
                break;
            if (!is_patch_) {
                control_.report(options_.phase,
                                std::log(report_.residual) / std::log(options_.tolerance));
            }
            ++report_.steps;
            const double was = rms_;
            least_rms_ = std::min(least_rms_, rms_);
            linearise();
            solve_for_direction();
            const double length = search_line();
            caution_ = std::clamp(caution_ * (length == 1    ? 0.5
                                              : length < 0.3 ? 4.0
                                                             : 1.0),
                                  1e-4, 1e4);
            if (!done() && (rms_ > kRelabelAbove || rms_ > 0.2 * was)) relabel();
        }
        return report_;
    }

    [[nodiscard]] bool done() const {
        return report_.residual <= options_.tolerance || control_.stopped();
    }
    // Far from the answer the residual may rise for long while the dual climbs. Near it, it may
    // not.
    [[nodiscard]] bool stalled() {
        if (rms_ < 0.9 * best_rms_) best_rms_ = rms_, best_at_ = report_.evaluations;
        const Offset patience = report_.residual < 1e-10 ? 40 : 1000 + best_at_;
        return report_.evaluations - best_at_ > patience || std::isnan(rms_);
    }
    [[nodiscard]] double excess(Index n) const { return load_[n] - columns_.target[n]; }
    [[nodiscard]] double above_floor(Index n) const {
        return prices_[n].minus({columns_.floor[n]});
    }

    [[nodiscard]] bool idle(Index n) const { return excess(n) <= 0 && above_floor(n) <= 0; }
    [[nodiscard]] double imbalance(Index n) const {
        return idle(n) ? 0.0 : std::abs(excess(n)) / columns_.scale[n];
    }

    void evaluate(View<double> change) {
        system_.evaluate(prices_, change, load_);
        ++report_.evaluations;
        control_.poll();
        measure();
    }

    void measure() {
        double worst = 0, squares = 0, active = 1e-300;
        for (Index n = 0; n < count(prices_); ++n) {
            if (idle(n)) continue;
            const double off = imbalance(n);
            worst = off <= worst ? worst : off;
            squares += std::min(off * off, 1.0);
            ++active;
        }
        report_.residual = worst;
        squares_ = squares;
        rms_ = std::sqrt(squares / active);
    }

    void relabel() {
        std::vector<double> target(prices_.size());
        for (Index n = 0; n < count(prices_); ++n)
            target[n] = imbalance(n) > 0.05 * rms_ ? columns_.target[n] : kInfinity;
        if (!system_.relabel(prices_, target, columns_.floor)) return;
        ++report_.relabels;
        evaluate({});
    }

    // The larger the graph, the likelier that a step goes wrong in a few spots, and holds back all
    // the rest. This balances such spots alone, and then again with the neighbours that it upset.
    // Returns whether any price has moved.
    bool mend() {
        if (is_patch_ || count(prices_) < kMendFrom) return false;
        std::vector<Index> spots;
        int rounds = 0;
        while (rounds < 3 && !done() && widen(spots)) {
            const Index wanted = count(spots);
            const std::unique_ptr<System> patch = system_.patch(spots, kPatchShare);
            if (!patch || !hold_the_residual(spots)) break;
            balance_alone(*patch, spots);
            ++rounds;
            if (count(spots) < wanted) break;
        }
        if (rounds > 0 && done()) evaluate({});  // the updated loads have more rounding
        return rounds > 0;
    }

    // Appends the columns that stand out, worst first, and returns whether that is worth a patch.
    bool widen(std::vector<Index>& spots) const {
        const double least = std::max(4 * rms_, 0.7 * options_.tolerance);
        const Index known = count(spots);
        std::vector<bool> listed(prices_.size());
        for (const Index n : spots) listed[n] = true;
        for (Index n = 0; n < count(prices_); ++n) {
            if (imbalance(n) > least && !listed[n]) spots.push_back(n);
        }
        std::stable_sort(spots.begin() + known, spots.end(),
                         [&](Index m, Index n) { return imbalance(m) > imbalance(n); });
        return count(spots) > known && hold_the_residual(spots);
    }

    [[nodiscard]] bool hold_the_residual(View<Index> spots) const {
        const double own = sum_of(count(spots), [&](Index k) {
            return std::min(imbalance(spots[k]) * imbalance(spots[k]), 1.0);
        });
        return own > 0.6 * squares_;
    }

    void balance_alone(System& patch, View<Index> spots) {
        // An infinite target and floor keep a column's price where it is.
        std::vector<double> target(prices_.size(), kInfinity), floor = target;
        for (const Index n : spots) target[n] = columns_.target[n], floor[n] = columns_.floor[n];
        const Columns columns{target, floor, columns_.scale};
        const NewtonOptions options{
            .tolerance = 0.3 * std::max(imbalance(spots.back()), options_.tolerance),
            .max_steps = 8};
        Newton inner(patch, columns, prices_, options, control_);
        inner.is_patch_ = true;
        inner.evaluate({});
        const std::vector<double> before = inner.load_;
        inner.climb();
        for (Index n = 0; n < count(prices_); ++n) load_[n] += inner.load_[n] - before[n];
        measure();
    }

    // Frees the columns that are above their floor or full. One that wants to fall gets the extra
    // curvature that would stop it at its floor. Damping grows with a column's own excess, so that
    // its step ends near the next kink.
    void linearise() {
        free_.clear();
        const double damping = std::min(0.1, 0.01 * caution_ * rms_);
        for (Index n = 0; n < count(prices_); ++n) {
            const bool free =
                above_floor(n) > 0 || excess(n) > -options_.tolerance * columns_.scale[n];
            const double own =
                free ? std::min(0.3 * std::abs(excess(n)) / columns_.scale[n], 0.3) : 0.0;
            place_[n] = {free ? count(free_) : kNone, static_cast<float>(std::max(damping, own))};
            if (free) free_.push_back(n);
        }
        system_.linearise(place_, count(free_), damping, diagonal_);
        gradient_.resize(free_.size());
        extra_.resize(free_.size());
        inverse_scale_.resize(free_.size());
        for (Index j = 0; j < count(free_); ++j) {
            const Index n = free_[j];
            const double off = excess(n), depth = above_floor(n);
            const bool noise =
                std::abs(off) <= kNoise * columns_.scale[n] || (off < 0 && depth <= 0);
            inverse_scale_[j] = 1 / columns_.scale[n];
            gradient_[j] = noise ? 0.0 : off;
            extra_[j] = 1e-13 * diagonal_[j] + (gradient_[j] < 0 ? -off / depth : 0.0);
            diagonal_[j] += extra_[j];
        }
    }

    [[nodiscard]] double relative_norm(View<double> values) const {
        return std::sqrt(sum_of(count(free_), [&](Index j) {
            return values[j] * inverse_scale_[j] * values[j] * inverse_scale_[j];
        }));
    }

    static double dot(View<double> a, View<double> b) {
        return sum_of(count(a), [&](Index j) { return a[j] * b[j]; });
    }

    void solve_for_direction() {
        const double norm = relative_norm(gradient_), share = std::min(0.1, 5 * std::sqrt(rms_));
        for (int round = 0; round == 0 || (round < 4 && hold_at_floor(norm)); ++round) {
            direction_.assign(free_.size(), 0.0);
            rest_ = gradient_;
            reach(std::max(0.3 * options_.tolerance, norm * share));
        }
    }

    // A column at its floor cannot follow a step downwards. If that would ruin the step, this ties
    // those columns down, and returns true.
    bool hold_at_floor(double norm) {
        for (Index j = 0; j < count(free_); ++j) {
            rest_[j] =
                above_floor(free_[j]) <= 0 ? std::min(direction_[j], 0.0) * diagonal_[j] : 0.0;
        }
        if (relative_norm(rest_) <= norm) return false;
        for (Index j = 0; j < count(free_); ++j) {
            if (rest_[j] == 0) continue;
            extra_[j] += 1e6 * diagonal_[j];
            diagonal_[j] *= 1e6;
        }
        factors_.reset();
        return true;
    }

    // Takes the cheapest preconditioner that has not yet proved too weak. Factors serve until they
    // do.
    void reach(double goal) {
        const Hessian* hessian = system_.hessian();
        if (hessian == nullptr) return static_cast<void>(iterate(goal, 1000));
        if (tier_ == Tier::diagonal && iterate(goal, kPlainProducts)) return;
        if (factors_ && iterate(goal, kStaleProducts)) return;
        if (tier_ == Tier::diagonal)
            tier_ = hessian->entries() > 16 * Offset{count(free_)} ? Tier::sampled : Tier::whole;
        factor(*hessian);
        if (iterate(goal, tier_ == Tier::sampled ? 40 : 60) || tier_ == Tier::whole) return;
        tier_ = Tier::whole;
        factor(*hessian);
        iterate(goal, 60);
    }

    void factor(const Hessian& hessian) {
        factors_.emplace(hessian, extra_,
                         tier_ == Tier::sampled ? View<double>(diagonal_) : View<double>(),
                         control_);
        factored_ = place_;
        work_.resize(free_.size());
        ++report_.factorisations;
    }

    void precondition() {
        scaled_.resize(free_.size());
        for (Index j = 0; j < count(free_); ++j)
            scaled_[j] = diagonal_[j] > 0 ? rest_[j] / diagonal_[j] : 0.0;
        if (!factors_) return;
        std::ranges::fill(work_, 0.0);
        for (Index j = 0; j < count(free_); ++j) {
            if (const Index at = factored_[free_[j]].place; at != kNone) work_[at] = rest_[j];
        }
        factors_->solve(work_);
        for (Index j = 0; j < count(free_); ++j) {
            if (const Index at = factored_[free_[j]].place; at != kNone) scaled_[j] = work_[at];
        }
    }

    void multiply(View<double> x) {
        product_.resize(x.size());
        system_.multiply(x, product_);
        ++report_.products;
        control_.poll();
        for (Index j = 0; j < count(x); ++j) product_[j] += extra_[j] * x[j];
    }

    // Conjugate gradients. Returns false if more or better iterations could help.
    bool iterate(double goal, int most) {
        const Index size = count(free_);
        search_.assign(size, 0.0);
        double previous = kInfinity;
        for (int k = 0; k < most && !control_.stopped(); ++k) {
            precondition();
            const double energy = dot(rest_, scaled_), keep = energy / previous;
            if (!(energy > 0)) return true;
            for (Index j = 0; j < size; ++j) search_[j] = scaled_[j] + keep * search_[j];
            multiply(search_);
            const double length = energy / dot(search_, product_);
            if (!(length > 0 && length < kInfinity)) return false;
            for (Index j = 0; j < size; ++j) {
                direction_[j] += length * search_[j];
                rest_[j] -= length * product_[j];
            }
            if (relative_norm(rest_) <= goal) return true;
            previous = energy;
        }
        return control_.stopped();
    }

    // Shortens the projected step until the dual's slope along it is not far below zero. Slopes
    // keep their digits where values of the dual would not. A whole step is also kept if, once
    // mended, it leaves clearly the least residual so far.
    double search_line() {
        start_ = prices_;
        change_.resize(free_.size());
        double length = 1;
        for (int trial = 0;; ++trial) {
            for (Index j = 0; j < count(free_); ++j) {
                const Index n = free_[j];
                const double depth = start_[n].minus({columns_.floor[n]});
                const double step = length * direction_[j];
                const bool lands = gradient_[j] < 0 && depth + step < 0.1 * depth * length &&
                                   extra_[j] > 0.9 * diagonal_[j] && length == 1;
                change_[j] = step <= -depth || lands ? -depth : step;
                prices_[n] = change_[j] == -depth ? Level{columns_.floor[n]} : start_[n].plus(step);
            }
            const double before = dot(gradient_, change_);
            evaluate(change_);
            double after = 0;
            for (Index j = 0; j < count(free_); ++j) {
                const double off = excess(free_[j]);
                if (std::abs(off) > kNoise * columns_.scale[free_[j]]) after += off * change_[j];
            }
            if (done() || (before > 0 && after >= -0.5 * before) || trial == 30) {
                mend();
                return length;
            }
            if (trial == 0 && mend()) {
                if (done() || rms_ < 0.8 * least_rms_) return length;
                prices_ = start_;
            }
            const double secant = before > 0 ? before / (before - after) : 0.25;
            length *= std::clamp(secant, trial < 3 ? 0.1 : 0.01, 0.7);
        }
    }

    System& system_;
    const Columns& columns_;
    std::vector<Level>& prices_;
    const NewtonOptions& options_;
    Control& control_;
    NewtonReport report_;
    bool is_patch_ = false;
    double squares_ = 0, rms_ = 0, caution_ = 1;
    double least_rms_ = kInfinity;
    double best_rms_ = kInfinity;  // at the last clear progress
    Offset best_at_ = 0;
    Tier tier_ = Tier::diagonal;
    std::optional<ApproximateCholesky> factors_;
    std::vector<Freedom> factored_;  // each column's place in the factors
    std::vector<double> work_;
    std::vector<double> load_;
    std::vector<Freedom> place_;
    std::vector<Index> free_;
    std::vector<Level> start_;
    std::vector<double> gradient_, inverse_scale_, diagonal_, extra_, direction_, change_;
    std::vector<double> rest_, scaled_, search_, product_;
};

}  // namespace

void NewtonReport::add(const NewtonReport& other) {
    residual = other.residual <= residual ? residual : other.residual;
    steps += other.steps;
    evaluations += other.evaluations;
    products += other.products;
    factorisations += other.factorisations;
    relabels += other.relabels;
}

NewtonReport newton(System& system, const Columns& columns, std::vector<Level>& prices,
                    const NewtonOptions& options, Control& control) {
    return Newton(system, columns, prices, options, control).run();
}

}  // namespace balloc
