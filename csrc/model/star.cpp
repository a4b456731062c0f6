#include "model/star.hpp"

namespace balloc {
namespace {

// Bisection on every second round narrows any bracket of doubles within this many.
constexpr int kMostRounds = 200;
// Newton's method usually ends within this many rounds. After them it alternates with bisection.
constexpr int kNewtonRounds = 8;
// The relative error of a sum of amounts, for each 1,024 of them.
constexpr double kSumRounding = 0x1p-47;
// A larger factor might revive amounts that the exponential has cut off.
constexpr double kLargestRescaling = 1e9;
// A total of exponentials that is so many times its target may hold one that is cut off.
constexpr double kSaturated = 1e50;

}  // namespace

Star::Star(Curve curve, bool rates_vary, bool bounded)
    : curve_(curve), kernels_(response_kernels(curve.shape, rates_vary, bounded)) {
    edges_.rates_vary = rates_vary;
    edges_.bounded = bounded;
}

void Star::grow() {
    const auto arrays = {&edges_.base, &edges_.x,      &edges_.rate, &edges_.low,
                         &edges_.high, &edges_.amount, &edges_.slope};
    // The odd group keeps the arrays from mapping to the same cache sets.
    capacity_ = Offset{edges_.padded_size} / (2 * kGroup) * (3 * kGroup) + 3 * kGroup;
    resize_unset(storage_, capacity_ * arrays.size());
    double* next = storage_.data();
    for (double** array : arrays) *array = std::exchange(next, next + capacity_);
}

Star::Balance Star::balance(double target, double most, double leeway, double accuracy) {
    const double rounding = std::max(accuracy, kSumRounding * (1 + size_ / 1024.0));
    double allowed = std::max(leeway, rounding), below = -kInfinity, above = kInfinity;
    Balance found{std::min(0.0, most), {}};
    for (int round = 0;; ++round) {
        const double step = found.step;
        found.total = kernels_.respond(curve_.table, edges_, step);
        const double need = target - found.total.amount;
        if (std::abs(need) <= allowed * target || (need > 0 && step >= most)) break;
        if (rescale(target, most, found)) break;
        allowed = rounding;
        (need > 0 ? below : above) = step;
        double next = step + newton_step(step, target, found.total);
        const bool bracketed = below > -kInfinity && above < kInfinity;
        const bool slow = round > kNewtonRounds && round % 2 == 0;
        if (bracketed && (slow || !(next > below && next < above)))
            next = below + (above - below) / 2;
        // Capped edges come free one at a time, so the search for a bracket doubles its reach.
        if (!bracketed && slow && is_capped_exponential())
            next = step + std::copysign(std::max(std::abs(next - step), std::abs(step)), need);
        next = std::min(next, most);
        if (round == kMostRounds || !(next > below && next < above)) break;
        found.step = next;
    }
    return found;
}

// Exponentials with one rate all change by the same factor, so they need no second evaluation.
bool Star::rescale(double target, double most, Balance& found) {
    if (curve_.shape != Curve::Shape::exponential || edges_.rates_vary || edges_.bounded)
        return false;
    double factor = target / found.total.amount;
    if (!(factor < kLargestRescaling && factor > 1 / kLargestRescaling)) return false;
    const double step = found.step + std::log(factor) / edges_.common_rate;
    if (step > most) factor = bounded_exp((most - found.step) * edges_.common_rate);
    for (Index i = 0; i < size_; ++i) edges_.amount[i] *= factor;
    found = {std::min(step, most), {found.total.amount * factor, found.total.slope * factor}};
    return true;
}

// Where all edges are flat, this is the step that the nearest one ahead would need on its own. If
// none can grow, the price rises as far as it may.
double Star::newton_step(double step, double target, Response total) const {
    const bool exponential = curve_.shape == Curve::Shape::exponential;
    const double need = target - total.amount;
    if (exponential && total.amount > kSaturated * target && target > 0) {
        // bounded_exp() has cut off the largest amount, so the total no longer tells how far to go.
        double fall = 0;
        for (Index i = 0; i < size_; ++i) {
            const double x = edges_.x[i] + rate_of(i) * step;
            if (edges_.bounded && edges_.high[i] <= kExpRange) continue;
            if (x > kExpRange) fall = std::max(fall, x / rate_of(i));
        }
        if (fall > 0) return -fall;
    }
    if (total.slope > 0 && is_capped_exponential()) {
        // Only the edges below their caps respond, and they do so by a common factor.
        double free = 0;
        for (Index i = 0; i < size_; ++i) free += edges_.slope[i] > 0 ? edges_.amount[i] : 0.0;
        if (need / free > -1) return std::log1p(need / free) * free / total.slope;
        if (target > 0 && free > total.amount / 2)
            return (std::log(target) - std::log(total.amount)) * free / total.slope;
    } else if (total.slope > 0) {
        if (!exponential || target <= 0 || total.amount <= 0) return need / total.slope;
        // The logarithm of the total is nearly linear. Each form keeps its digits where it is used.
        const double growth = std::abs(need) < target / 2
                                  ? -std::log1p(-need / target)
                                  : std::log(target) - std::log(total.amount);
        return growth * total.amount / total.slope;
    }
    double best = kInfinity;
    for (Index i = 0; i < size_; ++i) {
        const double rate = rate_of(i);
        const double distance = distance_to_steep(curve_, edges_, i, edges_.x[i] + rate * step);
        if (distance * need <= 0 || edges_.base[i] <= 0) continue;
        const double beyond = exponential && need > 0 ? 0.0 : std::abs(need) / edges_.base[i];
        best = std::min(best, (std::abs(distance) + beyond) / rate);
    }
    return best < kInfinity || need > 0 ? std::copysign(best, need) : 0.0;
}

}  // namespace balloc
