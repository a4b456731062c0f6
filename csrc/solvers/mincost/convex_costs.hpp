// Convex arc costs for CostScaling: on each arc a parabola plus a piecewise-linear function.
//
// Flows are 128-bit fixed point, so that amounts of any sizes balance exactly. Prices are floats.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/control.hpp"
#include "core/int128.hpp"
#include "solvers/mincost/residual.hpp"

namespace balloc {

class ConvexCosts {
  public:
    using Flow = Int128;
    static constexpr bool kLinear = false;

    // A piece holds up to its end. A curve's last piece has no end.
    struct Piece {
        double end, slope;
    };
    // At a flow of x the marginal cost is cost + curvature * x + height * slope, with the slope of
    // the piece in which x / width lies. So many arcs can share their pieces. The default piece,
    // number 0, is flat.
    struct Curve {
        double cost = 0, curvature = 0, width = 1, height = 1;
        Index first = 0, last = 0;
    };

    std::vector<Curve> curves;
    std::vector<Piece> pieces{{kInfinity, 0}};

    [[nodiscard]] Margins<double> margins(Index e, Int128 flow) const {
        const Curve& curve = curves[e];
        const auto x = static_cast<double>(flow);
        // The comparison is in floats unless they tie, since the ends are floats.
        const auto before = [&](Int128 unit, Index k) {
            const double end = end_of(curve, k);
            return end == x ? unit >= static_cast<Int128>(end) : x > end;
        };
        const auto slope = [&](Int128 unit) {
            return base_of(curve, find(curve, [&](Index k) { return before(unit, k); }));
        };
        const double above = slope(flow), below = slope(flow - 1), bend = curve.curvature * x;
        if (curve.curvature == 0) return {above, -below};
        // Half a unit to the middle of the next one, and enough to hide the rounding in step().
        const double allowance = curve.curvature / 2 + kRounding * bend;
        return {above + bend + (allowance + kRounding * std::abs(above)),
                -below - bend + (allowance + kRounding * std::abs(below))};
    }

    [[nodiscard]] Int128 step(Index e, Int128 flow, double tension, bool forwards) const {
        const auto target = static_cast<Int128>(best_flow(e, tension, forwards));
        return forwards ? target - flow : flow - target;
    }

    // The least, or else the greatest, whole flow at which the marginal cost meets the tension.
    [[nodiscard]] double best_flow(Index e, double tension, bool least) const {
        const Curve& curve = curves[e];
        const auto below = [&](double cost) { return least ? cost < tension : cost <= tension; };
        const Index k = find(curve, [&](Index piece) {
            return below(base_of(curve, piece) + curve.curvature * end_of(curve, piece));
        });
        const double from = k == curve.first ? 0 : end_of(curve, k - 1), base = base_of(curve, k);
        if (curve.curvature == 0) return below(base) ? kBeyond : from;
        return std::clamp(std::floor((tension - base) / curve.curvature + 0.5), from, kBeyond);
    }

  private:
    // The relative error of a marginal cost: a few roundings of a float, with room to spare.
    static constexpr double kRounding = 0x1p-49;
    // A flow above every capacity that still converts to Int128.
    static constexpr double kBeyond = 0x1p124;

    [[nodiscard]] double end_of(const Curve& curve, Index k) const {
        return std::floor(std::clamp(curve.width * pieces[k].end, 0.0, kBeyond));
    }
    [[nodiscard]] double base_of(const Curve& curve, Index k) const {
        return curve.cost + curve.height * pieces[k].slope;
    }

    // The first piece that is not `passed`, or the last.
    template <class Passed>
    [[nodiscard]] static Index find(const Curve& curve, Passed passed) {
        Index low = curve.first;
        for (Index high = curve.last; low < high;) {
            const Index middle = low + (high - low) / 2;
            if (passed(middle)) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        return low;
    }
};

struct ConvexSolution {
    Outcome outcome;
    std::vector<double> price;
    Offset phases;
};

// Runs CostScaling from an epsilon of about `first` to `last`, or as far as floats resolve.
[[nodiscard]] ConvexSolution scale_convex_costs(Digraph<Int128>& graph, const ConvexCosts& costs,
                                                double first, double last, Control& control);

}  // namespace balloc
