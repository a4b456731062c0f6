#include "solvers/dual/bundle.hpp"

#include <tuple>

#include "model/curve_shapes.hpp"

// GCC would unroll a loop over the slots before it could make vector code of it.
#if defined(__GNUC__) && !defined(__clang__)
#define BALLOC_KEEP_LOOP _Pragma("GCC unroll 1")
#else
#define BALLOC_KEEP_LOOP
#endif

namespace balloc {
namespace {

using Reals = Bundle::Slots<double>;
using Flags = Bundle::Slots<std::int64_t>;

constexpr int kBundleRounds = 8;
constexpr double kBundleRounding = 0x1p-47;  // the relative error of a short sum of amounts
// Within this share of the target, a quotient gives the logarithm to 13 digits.
constexpr double kNearTarget = 1e-4;
// Beyond this multiple of the target an exponential may have been cut off, which a Star handles.
constexpr double kFarFromTarget = 1e50;

BALLOC_INLINE inline bool any_set(const Flags& flags) {
    std::int64_t found = 0;
    for (const std::int64_t flag : flags) found |= flag;
    return found != 0;
}

template <class Shape, bool RatesVary, bool Bounded>
struct BundleKernels {
    using In = const double* __restrict;
    using Out = double* __restrict;
    static constexpr bool kExponential = std::is_same_v<Shape, Exponential>;

    BALLOC_INLINE static void respond(Index size, In base, In x, In rate, In low, In high,
                                      Out amount, In shift, Out total, Out slope) {
        for (Index k = 0; k < kGroup; ++k) total[k] = slope[k] = 0;
        for (Offset first = 0; first < size; first += kGroup) {
            BALLOC_KEEP_LOOP
            for (Index k = 0; k < kGroup; ++k) {
                const Offset i = first + k;
                const Range bounds = Bounded ? Range{low[i], high[i]} : kUnbounded;
                const double edge_rate = RatesVary ? rate[i] : 1.0;
                const Response found = Shape::at({}, x[i] + edge_rate * shift[k], bounds);
                total[k] += amount[i] = base[i] * found.amount;
                slope[k] += base[i] * found.slope * edge_rate;
            }
        }
    }

    // Where all of a slot's edges are flat: the step that the nearest one ahead would need alone.
    BALLOC_INLINE static double flat_move(const EdgeArrays& e, Index k, double common_rate,
                                          double step, double need) {
        double best = kInfinity;
        for (Index i = k; i < e.padded_size; i += kGroup) {
            const double rate = RatesVary ? e.rate[i] : common_rate;
            const Range bounds = Bounded ? Range{e.low[i], e.high[i]} : kUnbounded;
            const double distance = Shape::to_steep({}, e.x[i] + rate * step, bounds);
            const double move =
                (std::abs(distance) * e.base[i] + std::abs(need)) / (rate * e.base[i]);
            best = std::min(best, distance * need > 0 ? move : kInfinity);
        }
        return best < kInfinity || need > 0 ? std::copysign(best, need) : 0.0;
    }

    // Newton's step, on the logarithm of the total for an exponential.
    BALLOC_INLINE static Reals moves(const EdgeArrays& e, const Reals& rate, const Reals& target,
                                     const Reals& total, const Bundle::Balance& at,
                                     const Flags& open) {
        Reals move;
        Flags special;
        BALLOC_KEEP_LOOP
        for (Index k = 0; k < kGroup; ++k) {
            const double need = target[k] - total[k];
            move[k] = kExponential ? 2 * need / (target[k] + total[k]) * (total[k] / at.slope[k])
                                   : need / at.slope[k];
            const bool far = kExponential && std::abs(need) > kNearTarget * target[k];
            special[k] = open[k] & ((far | (at.slope[k] <= 0)) ? 1 : 0);
        }
        if (!any_set(special)) return move;
        for (Index k = 0; k < kGroup; ++k) {
            if (special[k] == 0) continue;
            if constexpr (kExponential) {
                const double factor = target[k] / total[k];
                const bool sane =
                    at.slope[k] > 0 && factor > 1 / kFarFromTarget && factor < kFarFromTarget;
                move[k] = sane ? std::log(factor) * (total[k] / at.slope[k]) : 0.0;
            } else {
                move[k] = flat_move(e, k, rate[k], at.step[k], target[k] - total[k]);
            }
        }
        return move;
    }

    // Newton's method within a bracket. A slot is open while it is off its target and can move.
    BALLOC_INLINE static Bundle::Balance balance(const EdgeArrays& e, const Reals& rate,
                                                 const Bundle::Goal& goal) {
        Bundle::Balance at;
        Reals total, shift, below, above, allowed, finest;
        Flags open;
        for (Index k = 0; k < kGroup; ++k) {
            at.step[k] = std::min(0.0, goal.most[k]);
            below[k] = -kInfinity, above[k] = kInfinity, open[k] = 1;
            finest[k] = std::max(goal.accuracy[k], kBundleRounding);
            allowed[k] = std::max(goal.leeway, finest[k]);
        }
        for (int round = 1;; ++round) {
            for (Index k = 0; k < kGroup; ++k) shift[k] = rate[k] * at.step[k];
            respond(e.padded_size, e.base, e.x, e.rate, e.low, e.high, e.amount, shift.data(),
                    total.data(), at.slope.data());
            BALLOC_KEEP_LOOP
            for (Index k = 0; k < kGroup; ++k) {
                const double need = goal.target[k] - total[k];
                const bool close = std::abs(need) <= allowed[k] * goal.target[k];
                at.met[k] = (close | ((need > 0) & (at.step[k] >= goal.most[k]))) ? 1 : 0;
                at.slope[k] *= rate[k];
                open[k] &= 1 - at.met[k];
            }
            if (round == kBundleRounds || !any_set(open)) return at;
            const Reals move = moves(e, rate, goal.target, total, at, open);
            BALLOC_KEEP_LOOP
            for (Index k = 0; k < kGroup; ++k) {
                const double step = at.step[k], newton = step + move[k];
                const bool rises = total[k] < goal.target[k];
                const double low = rises ? step : below[k], high = rises ? above[k] : step;
                const bool bisects = (high - low < kInfinity) & !((newton > low) & (newton < high));
                const double next =
                    std::min(bisects ? low + (high - low) / 2 : newton, goal.most[k]);
                open[k] &= ((next > low) & (next < high)) ? 1 : 0;
                at.step[k] = open[k] != 0 ? next : step;
                allowed[k] = open[k] != 0 ? finest[k] : allowed[k];
                below[k] = low, above[k] = high;
            }
        }
    }

    BALLOC_INLINE static void damp(Index size, In base, In x, In rate, In low, In high, In damping,
                                   In common_rate, Out slope, Out total) {
        for (Offset first = 0; first < size; first += kGroup) {
            BALLOC_KEEP_LOOP
            for (Index k = 0; k < kGroup; ++k) {
                const Offset i = first + k;
                const Range bounds = Bounded ? Range{low[i], high[i]} : kUnbounded;
                total[k] += slope[i] = base[i] * (RatesVary ? rate[i] : common_rate[k]) *
                                       Shape::damped({}, x[i], bounds, damping[i]);
            }
        }
    }
    BALLOC_INLINE static Reals damped_slopes(const EdgeArrays& e, const Reals& rate) {
        Reals total{};
        damp(e.padded_size, e.base, e.x, e.rate, e.low, e.high, e.amount, rate.data(), e.slope,
             total.data());
        return total;
    }

    static auto get() {
        return std::pair{for_active_isa<balance>(), for_active_isa<damped_slopes>()};
    }
};

template <class Shape>
auto bundle_kernels(bool rates_vary, bool bounded) {
    if (rates_vary)
        return bounded ? BundleKernels<Shape, true, true>::get()
                       : BundleKernels<Shape, true, false>::get();
    return bounded ? BundleKernels<Shape, false, true>::get()
                   : BundleKernels<Shape, false, false>::get();
}

}  // namespace

Bundle::Bundle(const Curve& curve, bool rates_vary, bool bounded) {
    edges_.rates_vary = rates_vary;
    edges_.bounded = bounded;
    std::tie(balance_, damped_slopes_) = curve.shape == Curve::Shape::exponential
                                             ? bundle_kernels<Exponential>(rates_vary, bounded)
                                             : bundle_kernels<Clamp>(rates_vary, bounded);
}

void Bundle::reset(Index degree) {
    edges_.padded_size = degree * kGroup;
    if (!storage_.empty()) return;
    const auto arrays = {&edges_.base, &edges_.x,      &edges_.rate, &edges_.low,
                         &edges_.high, &edges_.amount, &edges_.slope};
    // The odd group keeps the arrays from mapping to the same cache sets.
    constexpr Offset kCapacity = Offset{kMostEdges + 1} * kGroup;
    storage_.resize(kCapacity * arrays.size());
    double* next = storage_.data();
    for (double** array : arrays) *array = std::exchange(next, next + kCapacity);
}

}  // namespace balloc
