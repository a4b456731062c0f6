#include "solvers/linear/cost_scaling.hpp"

#include <algorithm>
#include <cmath>

#include "core/int128.hpp"
#include "solvers/linear/phase_schedule.hpp"
#include "solvers/linear/price_forest.hpp"
#include "solvers/linear/primal_dual.hpp"

namespace balloc {
namespace {

template <class Price>
class RoundedCostScaling {
  public:
    RoundedCostScaling(const Market& market, const Pieces& pieces, ScaledCosts<Price>& costs,
                       Control& control)
        : market_(market),
          pieces_(pieces),
          costs_(costs),
          control_(control),
          exact_shift_(costs.exact_shift()),
          schedule_(exact_shift_, typical_cost_shift()),
          flow_(market, pieces, costs, control) {}

    LinearOptimum solve(const Prices* earlier, double change) {
        ScalingPhase phase = solve_first_phase(earlier, change);
        while (phase.shift > exact_shift_ && !control_.stopped()) {
            control_.report("prices", 1 - 1.0 / static_cast<double>(found_.phases));
            phase = refine(schedule_.after(phase));
        }
        return finish();
    }

  private:
    // Its quantum is a guess, which is made coarser for as long as it proves too fine.
    ScalingPhase solve_first_phase(const Prices* earlier, double change) {
        ScalingPhase phase = schedule_.first(costs_.are_few(), earlier != nullptr ? change : 0.0);
        costs_.set_shift(phase.shift);
        if (earlier != nullptr) {
            flow_.start_from(*earlier);
            price_along_forest(flow_);
        }
        while (!balance(phase)) {
            phase = PhaseSchedule::coarser(phase, shift_of(std::ranges::max(flow_.nodes.price)));
            round_to(phase);
        }
        ++found_.phases;
        moved_ = std::numeric_limits<Offset>::max();  // no change of costs has been seen yet
        return phase;
    }

    // Solves for finer costs from the present flow, and returns the phase that did so.
    ScalingPhase refine(ScalingPhase next) {
        ++found_.phases;
        std::optional<ScalingPhase> shortcut = schedule_.shortcut(next, std::exchange(moved_, 0));
        costs_.set_shift(shortcut.value_or(next).shift);
        price_along_forest(flow_);
        if (shortcut && balance(*shortcut)) return *shortcut;
        if (shortcut) round_to(next);
        balance(next);
        return next;
    }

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

    // Balances all vertices under the present costs, and widens the phase's window whenever the
    // prices leave it. Returns false if the updates ran out first.
    bool balance(ScalingPhase& phase) {
        for (Offset left = phase.most_updates; left > 0;
             phase.window_shift += PhaseSchedule::kShiftPerPhase) {
            moved_ += flow_.select_arcs(Price{1} << std::min(phase.window_shift, costs_.kBits + 1));
            const PrimalDualReport report = balance_vertices(flow_, left, control_);
            flow_.store_arcs();
            found_.price_updates += report.price_updates;
            if (report.balanced || control_.stopped()) return true;
            left -= report.price_updates;
        }
        return false;
    }

    void round_to(ScalingPhase phase) {
        costs_.set_shift(phase.shift);
        flow_.round_prices();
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
    int exact_shift_;
    PhaseSchedule schedule_;
    Offset moved_ = 0;  // the edges that the costs of this phase have moved
    PricedFlow<Price> flow_;
    LinearOptimum found_;
};

}  // namespace

template <class Price>
LinearOptimum scale_costs(const Market& market, const Pieces& pieces, ScaledCosts<Price>& costs,
                          const Prices* earlier, double change, Control& control) {
    return RoundedCostScaling<Price>(market, pieces, costs, control).solve(earlier, change);
}

template LinearOptimum scale_costs(const Market&, const Pieces&, ScaledCosts<std::int64_t>&,
                                   const Prices*, double, Control&);
template LinearOptimum scale_costs(const Market&, const Pieces&, ScaledCosts<Int128>&,
                                   const Prices*, double, Control&);

}  // namespace balloc
