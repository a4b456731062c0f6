#include "solvers/spans/sweep.hpp"

#include <cmath>

#include "solvers/dual/remote_system.hpp"

namespace balloc {
namespace {

DoubleDouble negated(const DoubleDouble& price) { return {-price.high, -price.low}; }

// The contracts are the dual solver's columns, whose loads fall as their prices rise. So it sees
// all prices negated.
class SweptSystem final : public RemoteSystem {
  public:
    SweptSystem(Sweep& sweep, const Demands& demands, Control& control)
        : RemoteSystem(control),
          sweep_(sweep),
          demands_(demands),
          prices_(demands.demand.size()),
          own_(prices_.size()) {}

    void evaluate(View<DoubleDouble> prices, std::span<double> load) override {
        std::ranges::transform(prices, prices_.begin(), negated);
        sweep_.deliver(prices_, false, load);
    }

    // The Jacobian is blind to kinks ahead, and singular where every node of some contracts is
    // full. So each contract gets the curvature that would stop it after a certain reach. That
    // follows its last move, so that it crosses a long flat stretch in a few growing steps.
    void linearise(View<float> damping, double /*cap_damping*/,
                   std::span<double> diagonal) override {
        constexpr double kLeastReach = 3;    // times the width
        constexpr double kRounding = 1e-12;  // of `own`, from which the diagonal is a difference
        sweep_.linearise(diagonal, own_);
        if (before_.empty()) before_ = prices_;
        for (Index c = 0; c < count(own_); ++c) {
            const double moved = std::abs(prices_[c].minus(before_[c]));
            const double reach = std::max(kLeastReach * demands_.width[c], moved);
            const double extra =
                std::abs(damping[c]) * demands_.scale[c] / reach + kRounding * own_[c];
            diagonal[c] = std::max(diagonal[c], 0.0) + extra;
            own_[c] += extra;
        }
        before_ = prices_;
    }

  private:
    void multiply(View<double> x, std::span<double> product) override {
        sweep_.crowd_out(x, product);
        for (Index c = 0; c < count(x); ++c) product[c] = own_[c] * x[c] - product[c];
    }

    Sweep& sweep_;
    const Demands& demands_;
    std::vector<DoubleDouble> prices_, before_;  // now, and at the last linearisation
    std::vector<double> own_;
};

}  // namespace

NewtonReport balance_contracts(Sweep& sweep, const Demands& demands,
                               std::vector<DoubleDouble>& prices, const NewtonOptions& options,
                               Control& control) {
    std::vector<double> floor(prices.size());
    for (Index c = 0; c < count(prices); ++c) {
        const DoubleDouble highest{demands.highest_price[c]};
        const bool fixed = demands.demand[c] == kInfinity;
        prices[c] = negated(!fixed && prices[c].minus(highest) > 0 ? highest : prices[c]);
        floor[c] = fixed ? kInfinity : -highest.high;
    }
    SweptSystem system(sweep, demands, control);
    const NewtonReport report =
        newton(system, {demands.demand, floor, demands.scale}, prices, options, control);
    std::ranges::transform(prices, prices.begin(), negated);
    return report;
}

void meet_demands(Sweep& sweep, const Demands& demands, double tolerance,
                  std::vector<DoubleDouble>& prices) {
    constexpr double kBalanced = 0x1p-43;  // of a demand; the rest is rounding
    std::vector<double> missing(prices.size()), diagonal(prices.size()), own(prices.size());
    sweep.deliver(prices, true, missing);
    bool balanced = true;
    for (Index c = 0; c < count(prices); ++c) {
        missing[c] = demands.demand[c] < kInfinity ? demands.demand[c] - missing[c] : 0.0;
        if (missing[c] > 0 && prices[c].high >= demands.highest_price[c]) missing[c] = 0;
        balanced &= std::abs(missing[c]) <= kBalanced * demands.scale[c];
    }
    if (balanced) return;
    sweep.linearise(diagonal, own);
    for (Index c = 0; c < count(prices); ++c) {
        if (!(std::abs(missing[c]) < own[c] * tolerance * demands.width[c])) continue;
        const DoubleDouble moved = prices[c].plus(missing[c] / own[c]);
        const DoubleDouble highest{demands.highest_price[c]};
        prices[c] = moved.minus(highest) > 0 ? highest : moved;
    }
}

void fit_demands(Sweep& sweep, const Demands& demands, std::vector<DoubleDouble>& prices) {
    // The first step is a little longer than a straight response would need, and each further one
    // is longer again, so that few sweeps are needed whatever the response.
    constexpr double kFirstStride = 1.5, kGrowth = 3, kRounding = 0x1p-44;
    constexpr int kMostSweeps = 80;  // by which the stride has outgrown any price
    std::vector<double> delivered(prices.size());
    double stride = kFirstStride;
    for (int sweeps = 0; sweeps < kMostSweeps; ++sweeps, stride *= kGrowth) {
        sweep.deliver(prices, true, delivered);
        bool fits = true;
        for (Index c = 0; c < count(prices); ++c) {
            const double excess = (delivered[c] - demands.demand[c]) / demands.scale[c];
            if (!(excess > kRounding)) continue;
            prices[c] = prices[c].plus(-stride * demands.width[c] * excess);
            fits = false;
        }
        if (fits) return;
    }
}

}  // namespace balloc
