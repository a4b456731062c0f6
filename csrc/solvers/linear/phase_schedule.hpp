// The tuning of cost scaling: which quantum comes next, and how long a guess may be tried.
// Nothing here affects the answer, only the time that it takes.
//
// Quanta are powers of two, and a shift is such a power's exponent.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>

#include "core/types.hpp"

namespace balloc {

struct ScalingPhase {
    static constexpr Offset kEndless = std::numeric_limits<Offset>::max();

    int shift;            // of the quantum to which the costs are rounded
    int window_shift;     // edges whose reduced cost is within this are listed as arcs
    Offset most_updates;  // after so many price updates the phase is given up
};

class PhaseSchedule {
  public:
    static constexpr int kShiftPerPhase = 2;  // a phase quarters the quantum

    // No cost is rounded at `exact_shift`, and `typical_shift` is the size of a typical cost.
    PhaseSchedule(int exact_shift, int typical_shift)
        : exact_(exact_shift),
          first_(typical_shift - kShiftPerPhase),
          try_exact_from_(first_ - 2 * kShiftPerPhase) {}

    // `change` is the share by which the market has moved since the starting prices, or 0.
    [[nodiscard]] ScalingPhase first(bool few_costs, double change) const {
        const int finer = change > 0 ? std::min(std::ilogb(change) + kShiftPerPhase, 0) : 0;
        const int shift = std::max(first_ + finer, 0);
        if (few_costs) return {exact_, shift + kWindowShift, kUpdatesIfFewCosts};
        return {std::max(shift, exact_), shift + kWindowShift,
                change > 0 ? kUpdatesIfWarm : kUpdatesIfCold};
    }

    // For a first phase that ran out of updates. Its quantum was too fine if the prices, of which
    // the highest has the size `dearest_shift`, have climbed past many of it.
    [[nodiscard]] static ScalingPhase coarser(ScalingPhase failed, int dearest_shift) {
        const int shift = dearest_shift - kShiftBelowDearest;
        if (shift < failed.shift) return {failed.shift, failed.window_shift, kUpdatesIfCold};
        return {shift + kShiftPerPhase, shift + kShiftPerPhase + kWindowShift, kUpdatesIfCold};
    }

    // The phase that quarters the quantum, and is never given up.
    [[nodiscard]] ScalingPhase after(ScalingPhase done) const {
        const int shift = std::max(done.shift - kShiftPerPhase, exact_);
        return {shift, shift + kWindowShift, ScalingPhase::kEndless};
    }

    // A try at the exact costs in the place of `next`, if the last change of costs moved so few
    // edges that few ties can be accidental. The next try waits for two more phases.
    [[nodiscard]] std::optional<ScalingPhase> shortcut(ScalingPhase next, Offset moved_edges) {
        if (moved_edges > kFewMoves || next.shift > try_exact_from_ || next.shift == exact_)
            return {};
        try_exact_from_ = next.shift - 3 * kShiftPerPhase;
        return ScalingPhase{exact_, next.window_shift, kUpdatesForShortcut};
    }

  private:
    // Prices move by a few of the last phase's quanta in a phase, and the window is wider than
    // that.
    static constexpr int kWindowShift = 4;
    static constexpr int kShiftBelowDearest = 5;
    // Exact costs and earlier prices get more updates, since they spare later phases.
    static constexpr Offset kUpdatesIfCold = 10, kUpdatesIfWarm = 30, kUpdatesIfFewCosts = 100;
    static constexpr Offset kFewMoves = 1000, kUpdatesForShortcut = 60;

    int exact_, first_, try_exact_from_;
};

}  // namespace balloc
