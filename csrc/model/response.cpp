#include "model/response.hpp"

#include <array>

#include "model/curve_shapes.hpp"

namespace balloc {
namespace {

struct Tabulated {
    static Range rising_part(const Table& table, Range bounds) {
        const double last = std::min(table.gains[table.count - 1], bounds.high);
        return {std::min(table.gains[0], last), last};
    }
    static Response at(const Table& table, double x, Range bounds) {
        const double kept = rising_part(table, bounds).clamp(x);
        const Index k = table.segment(kept);
        return {table.ratio(kept, k), kept == x ? table.slope(k) : 0.0};
    }
    static double to_steep(const Table& table, double x, Range bounds) {
        return rising_part(table, bounds).clamp(x) - x;
    }
    // The segments on either side count too, since they may be far steeper.
    static double damped(const Table& table, double x, Range bounds, double damping) {
        const double kept = std::min(x, bounds.high);
        const Index middle = table.segment(kept);
        double most = at(table, x, bounds).slope;
        for (Index k = std::max(middle - 1, 0); k <= std::min(middle + 1, table.count - 2); ++k) {
            const double away = std::abs(Range{table.gains[k], table.gains[k + 1]}.clamp(kept) - x);
            const double slope = table.slope(k);
            if (away > 0) most = std::max(most, slope * damping / (damping + slope * away));
        }
        return most;
    }
};

using In = const double* __restrict;
using Out = double* __restrict;

BALLOC_INLINE inline double sum_groups(In values, Index size) {
    std::array<double, kGroup> part{};
    for (Index i = 0; i < size; i += kGroup) {
        for (Index j = 0; j < kGroup; ++j) part[j] += values[i + j];
    }
    return ((part[0] + part[4]) + (part[2] + part[6])) +
           ((part[1] + part[5]) + (part[3] + part[7]));
}

template <class Shape, bool RatesVary, bool Bounded>
struct Kernels {
    BALLOC_INLINE static void respond_all(const Table& table, Index size, double step, In base,
                                          In x, In rate, In low, In high, Out amount, Out slope) {
        for (Index i = 0; i < (size & -kGroup); ++i) {
            const Range bounds = Bounded ? Range{low[i], high[i]} : kUnbounded;
            const double edge_rate = RatesVary ? rate[i] : 1.0;
            const Response found = Shape::at(table, x[i] + edge_rate * step, bounds);
            amount[i] = base[i] * found.amount;
            slope[i] = base[i] * found.slope * edge_rate;
        }
    }
    BALLOC_INLINE static Response respond(const Table& table, const EdgeArrays& e, double step) {
        const double rate = RatesVary ? 1.0 : e.common_rate;
        respond_all(table, e.padded_size, rate * step, e.base, e.x, e.rate, e.low, e.high, e.amount,
                    e.slope);
        return {sum_groups(e.amount, e.padded_size), rate * sum_groups(e.slope, e.padded_size)};
    }

    BALLOC_INLINE static void damp_all(const Table& table, Index size, double common_rate, In base,
                                       In x, In rate, In low, In high, In damping, Out slope) {
        for (Index i = 0; i < (size & -kGroup); ++i) {
            const Range bounds = Bounded ? Range{low[i], high[i]} : kUnbounded;
            slope[i] = base[i] * (RatesVary ? rate[i] : common_rate) *
                       Shape::damped(table, x[i], bounds, damping[i]);
        }
    }
    BALLOC_INLINE static double damped_slopes(const Table& table, const EdgeArrays& e) {
        damp_all(table, e.padded_size, e.common_rate, e.base, e.x, e.rate, e.low, e.high, e.amount,
                 e.slope);
        return sum_groups(e.slope, e.padded_size);
    }

    static ResponseKernels get() {
        // A search in a table gains nothing from vector instructions.
        if constexpr (std::is_same_v<Shape, Tabulated>) {
            return {respond, damped_slopes};
        } else {
            return {for_active_isa<respond>(), for_active_isa<damped_slopes>()};
        }
    }
};

// Returns action(an object of the curve's class).
template <class Action>
auto with_shape(Curve::Shape shape, Action action) {
    switch (shape) {
        case Curve::Shape::exponential:
            return action(Exponential{});
        case Curve::Shape::table:
            return action(Tabulated{});
        case Curve::Shape::clamp:
            break;
    }
    return action(Clamp{});
}

}  // namespace

double Curve::at(double x) const {
    return with_shape(shape, [&]<class Own>(Own) { return Own::at(table, x, kUnbounded).amount; });
}

double Curve::bound_for(double ratio) const {
    if (shape == Shape::clamp) return ratio;
    if (shape == Shape::exponential) return std::log(ratio);
    return ratio < table.ratios[table.count - 1] ? table.gain_for(ratio) : kInfinity;
}

ResponseKernels response_kernels(Curve::Shape shape, bool rates_vary, bool bounded) {
    return with_shape(shape, [&]<class Shape>(Shape) {
        if (rates_vary)
            return bounded ? Kernels<Shape, true, true>::get() : Kernels<Shape, true, false>::get();
        return bounded ? Kernels<Shape, false, true>::get() : Kernels<Shape, false, false>::get();
    });
}

double distance_to_steep(const Curve& curve, const EdgeArrays& edges, Index i, double x) {
    const Range bounds = edges.bounded ? Range{edges.low[i], edges.high[i]} : kUnbounded;
    return with_shape(curve.shape,
                      [&]<class Shape>(Shape) { return Shape::to_steep(curve.table, x, bounds); });
}

}  // namespace balloc
