// Relabelling: moving one vertex's price until its edges carry its target.
//
// An edge carries base * curve(x), where x = shift + rate * (row price - column price) and the
// curve does not fall. A Line holds the edges of one vertex in flat arrays, padded to whole groups
// of eight and summed in a fixed order, so that every instruction set gives the same bits.
#pragma once

#include <array>
#include <cmath>
#include <type_traits>

#include "balloc/curves.hpp"
#include "core/cpu.hpp"
#include "core/types.hpp"

namespace balloc {

// What a policy says about one edge.
struct Term {
    double base, rate, shift = 0.0;
    Range range{0.0, kInfinity};
};

struct Response {
    double ratio, slope;
};

// A curve has at(x, range), and gap(x, range): the change in x that leads to where it is steep.
struct ClampCurve {
    static constexpr bool kExponential = false;

    [[nodiscard]] static Response at(double x, Range range) {
        const double ratio = range.clamp(1.0 + x);
        return {ratio, ratio == 1.0 + x ? 1.0 : 0.0};
    }
    [[nodiscard]] static double gap(double x, Range range) {
        return range.clamp(1.0 + x) - (1.0 + x);
    }
};

struct ExpCurve {
    static constexpr bool kExponential = true;

    [[nodiscard]] static Response at(double x, Range /*range*/) {
        const double ratio = bounded_exp(x);
        return {ratio, ratio};
    }
    [[nodiscard]] static double gap(double x, Range /*range*/) { return std::max(-x, 0.0); }
};

struct TableCurve {
    static constexpr bool kExponential = false;
    Table table;

    [[nodiscard]] Response at(double x, Range /*range*/) const {
        const Index k = table.stretch(x);
        const bool inside = x >= table.gains[0] && x <= table.gains[table.count - 1];
        return {table.ratio(x, k), inside ? table.slope(k) : 0.0};
    }
    [[nodiscard]] double gap(double x, Range /*range*/) const {
        return Range{table.gains[0], table.gains[table.count - 1]}.clamp(x) - x;
    }
    // Line::soften's slope from the stretches on either side, which may be far steeper.
    [[nodiscard]] double nearby_slope(double x, double damping) const {
        const Index own = table.stretch(x);
        double most = 0;
        for (Index k = std::max(own - 1, 0); k <= std::min(own + 1, table.count - 2); ++k) {
            const double away = std::abs(Range{table.gains[k], table.gains[k + 1]}.clamp(x) - x);
            const double slope = table.slope(k);
            if (away > 0) most = std::max(most, slope * damping / (damping + slope * away));
        }
        return most;
    }
};

// `Ranged` says whether edges have ranges of their own, or all have [0, infinity).
template <class Curve, bool Ranged>
class alignas(64) Line {
  public:
    struct Sums {
        double amount, slope;
    };

    explicit Line(Curve curve) : curve_(curve) {}

    // Takes `size` edges from term(i), whose shift already holds the prices.
    template <class Terms>
    void load(Index size, Terms term) {
        size_ = size;
        padded_ = (size + kGroup - 1) / kGroup * kGroup;
        if (padded_ > capacity_) {
            capacity_ = 2 * static_cast<Offset>(padded_) + kGroup;
            store_.resize(capacity_ * kFields);
        }
        double *base = field(kBase), *rate = field(kRate), *x = field(kX);
        double *low = field(kLow), *high = field(kHigh);
        const auto put = [&](Index i, const Term& edge) {
            base[i] = edge.base;
            rate[i] = edge.rate;
            x[i] = edge.shift;
            if constexpr (Ranged) low[i] = edge.range.low, high[i] = edge.range.high;
        };
        for (Index i = 0; i < kGroup && size > 0; ++i) put(padded_ - kGroup + i, {0.0, 0.0});
        for (Index i = 0; i < size; ++i) put(i, term(i));
    }

    // The totals once the price has moved by `step`. amounts() and slopes() then hold their parts.
    Sums measure(double step) {
        const auto kernel = [&] {
            respond(curve_, padded_, step, field(kBase), field(kRate), field(kX), field(kLow),
                    field(kHigh), field(kAmount), field(kSlope));
        };
        // Clang does not inline this far into a caller's vector code, and exp needs it most.
        if constexpr (Curve::kExponential && !kFlattensDeeply) {
            vectorised(kernel);
        } else {
            kernel();
        }
        return {sum(field(kAmount)), sum(field(kSlope))};
    }

    // The step, at most `most`, at which the amounts add up to `target`. A total that is already
    // within the share `slack` of it is left alone, and any other is brought within `accuracy`.
    // measure() was last called at that step.
    double solve(double target, double most, double slack, Sums& sums, double accuracy = 0.0) {
        double step = std::min(0.0, most), below = -kInfinity, above = kInfinity;
        const double rounding = std::max(accuracy, 0x1p-47 * (1 + size_ / 1024.0));
        slack = std::max(slack, rounding);
        for (int round = 0;; ++round) {
            sums = measure(step);
            const double need = target - sums.amount;
            if (std::abs(need) <= slack * target || (need > 0 && step >= most)) break;
            slack = rounding;
            (need > 0 ? below : above) = step;
            double next = step + advance(step, target, sums);
            const bool bracketed = below > -kInfinity && above < kInfinity;
            if (bracketed && (!(next > below && next < above) || (round > 8 && round % 2 == 0))) {
                next = below + (above - below) / 2;
            }
            next = std::min(next, most);
            if (round == kRounds || !(next > below && next < above)) break;
            step = next;
        }
        return step;
    }

    // Fills slopes() at the present prices. An edge that is `gap` away from its steep part gets at
    // least damping(i) / gap of its full slope, which tells a Newton step how far away that is.
    template <class Damping>
    double soften(Damping damping) {
        double* own = field(kAmount);
        std::fill_n(own + std::max(padded_ - kGroup, 0), std::min(padded_, kGroup), 0.0);
        for (Index i = 0; i < size_; ++i) own[i] = damping(i);
        softened(curve_, padded_, own, field(kBase), field(kRate), field(kX), field(kLow),
                 field(kHigh), field(kSlope));
        return sum(field(kSlope));
    }

    // Gives each entry its slope times `scale`, and returns the slopes of those without a column.
    template <class Entry>
    double share_out(Entry* __restrict entry, double scale) {
        Out slope = field(kSlope);
        for (Index i = 0; i < size_; ++i) {
            entry[i].share = static_cast<float>(slope[i] * scale);
            slope[i] = entry[i].column == kNone ? slope[i] : 0.0;
        }
        return sum(slope);
    }

    [[nodiscard]] const double* amounts() { return field(kAmount); }
    [[nodiscard]] const double* slopes() { return field(kSlope); }

  private:
    static constexpr Index kGroup = 8;
    static constexpr int kRounds = 200;
    enum Field { kBase, kRate, kX, kLow, kHigh, kAmount, kSlope, kFields };
    using In = const double* __restrict;
    using Out = double* __restrict;

    double* field(Field which) { return store_.data() + which * capacity_; }

    static Range range(In low, In high, Index i) {
        if constexpr (Ranged) return {low[i], high[i]};
        return {0.0, kInfinity};
    }

    BALLOC_INLINE static void respond(Curve curve, Index size, double step, In base, In rate, In x,
                                      In low, In high, Out amount, Out slope) {
        for (Index i = 0; i < (size & -kGroup); ++i) {
            const Response response = curve.at(x[i] + rate[i] * step, range(low, high, i));
            amount[i] = base[i] * response.ratio;
            slope[i] = base[i] * rate[i] * response.slope;
        }
    }

    static void softened(Curve curve, Index size, In damping, In base, In rate, In x, In low,
                         In high, Out slope) {
        for (Index i = 0; i < (size & -kGroup); ++i) {
            const double gap = std::abs(curve.gap(x[i], range(low, high, i)));
            const double own = curve.at(x[i], range(low, high, i)).slope;
            double least = gap > 0 ? damping[i] / (gap + damping[i]) : 0.0;
            if constexpr (std::is_same_v<Curve, TableCurve>)
                least = curve.nearby_slope(x[i], damping[i]);
            slope[i] = base[i] * rate[i] * std::max(own, least);
        }
    }

    [[nodiscard]] double sum(In values) const {
        std::array<double, kGroup> part{};
        for (Index i = 0; i < padded_; i += kGroup) {
            for (Index j = 0; j < kGroup; ++j) part[j] += values[i + j];
        }
        return ((part[0] + part[4]) + (part[2] + part[6])) +
               ((part[1] + part[5]) + (part[3] + part[7]));
    }

    // Newton's step, or across a flat stretch the step that the nearest edge ahead would need.
    double advance(double step, double target, const Sums& sums) {
        const double need = target - sums.amount;
        if (sums.slope > 0) {
            if constexpr (Curve::kExponential) {
                if (target > 0) return -std::log1p(-need / target) * sums.amount / sums.slope;
            }
            return need / sums.slope;
        }
        double best = kInfinity;
        for (Index i = 0; i < size_; ++i) {
            const double rate = field(kRate)[i], base = field(kBase)[i];
            const double gap =
                curve_.gap(field(kX)[i] + rate * step, range(field(kLow), field(kHigh), i));
            if (gap * need <= 0 || base <= 0) continue;
            const double beyond = Curve::kExponential ? 0.0 : std::abs(need) / base;
            best = std::min(best, (std::abs(gap) + beyond) / rate);
        }
        return best < kInfinity ? std::copysign(best, need) : 0.0;
    }

    Curve curve_;
    Index size_ = 0, padded_ = 0;
    Offset capacity_ = 0;
    Buffer<double> store_;
};

}  // namespace balloc
