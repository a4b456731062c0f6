#include "solvers/spans/sweep.hpp"

#include <cmath>

#include "solvers/dual/remote_system.hpp"

namespace balloc {
namespace {

constexpr double kBalanced = 0x1p-43;  // of a demand; to miss it by less is rounding

DoubleDouble negated(const DoubleDouble& price) { return {-price.high, -price.low}; }

// How far one contract's price may move in the next step, judging by its last.
class Track {
  public:
    double next_reach(const DoubleDouble& price, double excess, double width) {
        // The usual reach, in widths, is also the factor by which it outgrows the last move.
        constexpr double kUsual = 3, kRecovery = 1.5;
        // A step has overshot if it leaves this share of the excess on the other side. The reach
        // then falls to half the move, but by no more than a factor of 20.
        constexpr double kOvershot = 0.3, kLeastMove = 0.1;
        const double moved = std::abs(price.minus(price_));
        if (reach_ == 0) {
            reach_ = kUsual * width;
        } else if (moved > 0 && excess * excess_ < 0 &&
                   std::abs(excess) > kOvershot * std::abs(excess_)) {
            reach_ = std::max(moved, kLeastMove * reach_) / 2;
        } else {
            reach_ = std::max(std::min(kRecovery * reach_, kUsual * width), kUsual * moved);
        }
        price_ = price, excess_ = excess;
        return reach_;
    }

  private:
    DoubleDouble price_;
    double excess_ = 0, reach_ = 0;
};

// The contracts are the dual solver's columns, whose loads fall as their prices rise. So it sees
// all prices negated.
class SweptSystem final : public RemoteSystem {
  public:
    SweptSystem(Sweep& sweep, const Demands& demands, Control& control)
        : RemoteSystem(control),
          sweep_(sweep),
          demands_(demands),
          prices_(demands.demand.size()),
          own_(prices_.size()),
          tracks_(prices_.size()) {}

    void evaluate(View<DoubleDouble> prices, std::span<double> load) override {
        std::ranges::transform(prices, prices_.begin(), negated);
        sweep_.deliver(prices_, false, load);
        load_.assign(load.begin(), load.end());
    }

    // The Jacobian is blind to kinks ahead, and singular where every node of some contracts is
    // full. So each contract gets the curvature that would stop it after a certain reach. That
    // grows while it moves one way, so that it crosses a long flat stretch in a few steps, and
    // shrinks when it has overshot.
    void linearise(View<float> /*column_damping*/, double damping,
                   std::span<double> diagonal) override {
        constexpr double kDampingKept = 0.1;  // of newton()'s own, which the reach mostly replaces
        constexpr double kRounding = 1e-12;   // of `own`, from which the diagonal is a difference
        sweep_.linearise(diagonal, own_);
        for (Index c = 0; c < count(own_); ++c) {
            const double excess =
                demands_.demand[c] < kInfinity ? load_[c] - demands_.demand[c] : 0.0;
            const double width = demands_.width[c],
                         reach = tracks_[c].next_reach(prices_[c], excess, width);
            const double least =
                kDampingKept * damping * demands_.scale[c] / std::max(width, reach);
            const double extra = std::max(std::abs(excess) / reach, least) + kRounding * own_[c];
            diagonal[c] = std::max(diagonal[c], 0.0) + extra;
            own_[c] += extra;
        }
    }

    [[nodiscard]] const std::vector<double>& delivered() const { return load_; }

  private:
    void multiply(View<double> x, std::span<double> product) override {
        sweep_.crowd_out(x, product);
        for (Index c = 0; c < count(x); ++c) product[c] = own_[c] * x[c] - product[c];
    }

    Sweep& sweep_;
    const Demands& demands_;
    std::vector<DoubleDouble> prices_;
    std::vector<double> own_, load_;
    std::vector<Track> tracks_;
};

// Holds the nodes, and takes each contract the last bit of the way to its demand. No price moves so
// far that an edge would change by more than the share `tolerance` of its ideal. If one would have
// to, and `all_or_none` is set, it moves none and returns false.
bool meet_demands(Sweep& sweep, const Demands& demands, View<double> delivered, double tolerance,
                  bool all_or_none, std::vector<DoubleDouble>& prices) {
    std::vector<double> missing(prices.size()), diagonal(prices.size()), own(prices.size());
    for (Index c = 0; c < count(prices); ++c) {
        missing[c] = demands.demand[c] < kInfinity ? demands.demand[c] - delivered[c] : 0.0;
        const bool capped = missing[c] > 0 && prices[c].high >= demands.highest_price[c];
        if (capped || std::abs(missing[c]) <= kBalanced * demands.scale[c]) missing[c] = 0;
    }
    if (std::ranges::all_of(missing, [](double amount) { return amount == 0; })) return true;
    sweep.linearise(diagonal, own);
    std::vector<DoubleDouble> met = prices;
    for (Index c = 0; c < count(prices); ++c) {
        if (missing[c] == 0) continue;
        if (std::abs(missing[c]) < own[c] * tolerance * demands.width[c]) {
            const DoubleDouble moved = prices[c].plus(missing[c] / own[c]),
                               highest{demands.highest_price[c]};
            met[c] = moved.minus(highest) > 0 ? highest : moved;
        } else if (all_or_none) {
            return false;
        }
    }
    prices = std::move(met);
    return true;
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

}  // namespace

NewtonReport balance_contracts(Sweep& sweep, const Demands& demands,
                               std::vector<DoubleDouble>& prices, const NewtonOptions& options,
                               Control& control, std::vector<double>* delivered) {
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
    if (delivered != nullptr) *delivered = system.delivered();
    return report;
}

NewtonReport settle_contracts(Sweep& sweep, const Demands& demands,
                              std::vector<DoubleDouble>& prices, NewtonOptions options,
                              Control& control) {
    constexpr double kContractsShare = 0.25;  // of the tolerance, since the nodes take it up later
    const double tolerance = std::exchange(options.tolerance, kContractsShare * options.tolerance);
    std::vector<double> delivered;
    NewtonReport report = balance_contracts(sweep, demands, prices, options, control, &delivered);
    const auto ended_early = [&] { return control.stopped() || options.most_steps == 0; };
    if (!ended_early() && !meet_demands(sweep, demands, delivered, tolerance, true, prices)) {
        constexpr Offset kMoreSteps = 4;  // so near the answer, each step gains several digits
        options.tolerance = 2 * kBalanced, options.most_steps = kMoreSteps;
        report.add(balance_contracts(sweep, demands, prices, options, control, &delivered));
        if (!ended_early()) meet_demands(sweep, demands, delivered, tolerance, false, prices);
    }
    if (ended_early()) fit_demands(sweep, demands, prices);
    return report;
}

}  // namespace balloc
