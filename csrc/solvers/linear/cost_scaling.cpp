#include "solvers/linear/cost_scaling.hpp"

#include <algorithm>
#include <cmath>

#include "core/int128.hpp"
#include "solvers/linear/price_forest.hpp"
#include "solvers/linear/primal_dual.hpp"

namespace balloc {
namespace {

// Quanta are powers of two, and a shift is such a power's exponent. A phase quarters the quantum.
constexpr int kShiftPerPhase = 2;
// Prices move by a few of the last phase's quanta in a phase, and the window is wider than that.
constexpr int kWindowShift = 4;
// A change of costs that moves no more edges leaves few accidental ties, so the exact costs are
// tried next. That holds only once the quantum tells the contracts' costs apart. A try that needs
// more price updates is given up, and the next waits for two more phases.
constexpr Offset kFewMoves = 1000, kUpdatesForExactCosts = 60;
constexpr int kShiftBetweenTries = 2 * kShiftPerPhase;

// The first quantum is a guess. It was too fine if after so many updates the prices have climbed
// past so many quanta. Exact costs and earlier prices get longer, since they spare later phases.
constexpr Offset kPatience = 10, kPatienceIfExact = 100, kPatienceIfWarm = 30;
constexpr int kShiftBelowDearest = 5;

template <class Price>
class CostScaling {
  public:
    CostScaling(const Market& market, const Pieces& pieces, ScaledCosts<Price>& costs,
                Control& control)
        : market_(market),
          pieces_(pieces),
          costs_(costs),
          control_(control),
          few_costs_(costs.are_few()),
          exact_shift_(costs.exact_shift()),
          flow_(market, pieces, costs, control) {}

    LinearOptimum solve(const Prices* earlier, double change) {
        int shift = typical_cost_shift() - kShiftPerPhase;
        int shift_for_exact = shift - kShiftBetweenTries;
        if (earlier != nullptr) shift += std::min(std::ilogb(change) + kShiftPerPhase, 0);
        shift = std::max(shift, 0);
        set_window(shift);
        costs_.set_shift(few_costs_ ? exact_shift_ : std::max(shift, exact_shift_));
        if (earlier != nullptr) {
            flow_.start_from(*earlier);
            price_along_forest(flow_);
        }
        Offset patience = few_costs_           ? kPatienceIfExact
                          : earlier != nullptr ? kPatienceIfWarm
                                               : kPatience;
        for (; !balance(patience); patience = kPatience) coarsen();
        ++found_.phases;

        for (moved_ = kFewMoves + 1; costs_.shift() > exact_shift_ && !control_.stopped();
             ++found_.phases) {
            control_.report("prices", 1 - 1.0 / static_cast<double>(found_.phases));
            shift = std::max(costs_.shift() - kShiftPerPhase, exact_shift_);
            const bool try_exact =
                moved_ <= kFewMoves && shift <= shift_for_exact && shift > exact_shift_;
            moved_ = 0;
            set_window(shift);
            costs_.set_shift(try_exact ? exact_shift_ : shift);
            price_along_forest(flow_);
            if (balance(try_exact ? kUpdatesForExactCosts : kEndless)) continue;
            shift_for_exact = shift - kShiftPerPhase - kShiftBetweenTries;
            round_to(shift);
            balance(kEndless);
        }
        return finish();
    }

  private:
    static constexpr Offset kEndless = std::numeric_limits<Offset>::max();

    static int shift_of(Price price) {
        return std::ilogb(std::max(static_cast<double>(price), 1.0));
    }

    // The size of the steepest piece's cost, for the contract that has the median impression.
    [[nodiscard]] int typical_cost_shift() const {
        std::vector<double> demand(costs_.kBits + 2);
        double half = 0;
        for (Index c = 0; c < market_.contracts(); ++c) {
            if (market_.graph.degree(c) == 0) continue;
            demand[shift_of(costs_.exact_cost(c, pieces_.count - 1))] += market_.demand[c];
            half += market_.demand[c] / 2;
        }
        int shift = 0;
        while (shift < costs_.kBits && (half -= demand[shift]) > 0) ++shift;
        return shift;
    }

    void set_window(int shift) { window_shift_ = std::min(shift + kWindowShift, costs_.kBits + 1); }

    // Balances all vertices under the present costs. Returns false if the updates ran out first.
    bool balance(Offset most_updates) {
        while (most_updates > 0) {
            moved_ += flow_.select_arcs(Price{1} << window_shift_);
            const PrimalDualReport report = balance_vertices(flow_, most_updates, control_);
            flow_.store_arcs();
            found_.price_updates += report.price_updates;
            if (report.balanced || control_.stopped()) return true;
            most_updates -= report.price_updates;
            set_window(window_shift_ - kWindowShift + kShiftPerPhase);
        }
        return false;
    }

    void round_to(int shift) {
        costs_.set_shift(shift);
        set_window(shift);
        flow_.round_prices();
    }

    // Takes a larger quantum if the prices have climbed past many of the present one.
    void coarsen() {
        const int shift = shift_of(std::ranges::max(flow_.nodes.price)) - kShiftBelowDearest;
        if (shift >= costs_.shift()) round_to(std::min(shift + kShiftPerPhase, costs_.kBits));
    }

    LinearOptimum finish() {
        found_.optimal = !control_.stopped();
        found_.amounts = flow_.finish();
        found_.resolution = costs_.real(Price{1});
        found_.node_price.resize(market_.nodes());
        for (Index n = 0; n < market_.nodes(); ++n) {
            const Price price = flow_.nodes.price[n];
            const bool priced = price > costs_.node_floor(n);
            found_.node_price[n] = std::max(priced ? costs_.real(price) : 0.0, market_.spot(n));
            if (!market_.spot_price.empty())
                found_.node_room.push_back(std::max(-flow_.nodes.excess[n], 0.0));
        }
        found_.contract_price.assign(market_.contracts(), 0.0);
        for (Index c = 0; c < market_.contracts(); ++c) {
            if (market_.graph.degree(c) == 0) continue;
            found_.contract_price[c] = costs_.contract_price(c, flow_.contracts.price[c]);
        }
        return std::move(found_);
    }

    const Market& market_;
    Pieces pieces_;
    ScaledCosts<Price>& costs_;
    Control& control_;
    bool few_costs_;
    int exact_shift_, window_shift_ = 0;
    Offset moved_ = 0;  // the edges that the costs of this phase have moved
    Pseudoflow<Price> flow_;
    LinearOptimum found_;
};

}  // namespace

template <class Price>
LinearOptimum scale_costs(const Market& market, const Pieces& pieces, ScaledCosts<Price>& costs,
                          const Prices* earlier, double change, Control& control) {
    return CostScaling<Price>(market, pieces, costs, control).solve(earlier, change);
}

template LinearOptimum scale_costs(const Market&, const Pieces&, ScaledCosts<std::int64_t>&,
                                   const Prices*, double, Control&);
template LinearOptimum scale_costs(const Market&, const Pieces&, ScaledCosts<Int128>&,
                                   const Prices*, double, Control&);

}  // namespace balloc
