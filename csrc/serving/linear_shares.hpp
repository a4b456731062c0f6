// The shares of one impression under a piecewise-linear penalty.
//
// Each piece of each contract is a bid: it wants more while the node's price is below its own. The
// price is the least at which the bids above it fit. The contracts that it leaves slack then divide
// the rest by their heights. The set's numbers are first copied into arrays, so that every later
// pass vectorises.
#pragma once

#include <array>
#include <functional>

#include "core/random.hpp"
#include "model/star.hpp"
#include "serving/shares.hpp"

namespace balloc {

class LinearShares {
  public:
    explicit LinearShares(const PlanView& plan) : plan_(plan), star_({}, false, true) {}

    void reserve(Index size) {
        star_.reset(size);
        const Offset room = padded(size);
        for (auto* numbers : {&price_, &unit_, &ratio_, &height_, &low_, &high_})
            numbers->resize(room);
        for (auto* numbers : {&bid_, &wanted_}) numbers->resize(room * plan_.pieces.count);
        slack_.resize(room);
    }

    void operator()(View<Index> set, const Impression& impression, double* share) {
        const double spot = impression.spot_price;
        load(set);
        double price = clearing_price(std::max(spot, least_price()));
        const double blur = price > 0 ? blur_at(price) : 0.0;
        if (price <= spot + 2 * blur) price = spot;
        find_ranges(price, 2 * blur);

        Index size = 0;
        double decided = 0;
        for (Index i = 0; i < count(set); ++i) {
            share[i] = ratio_[i] * low_[i];
            if (low_[i] < high_[i]) [[unlikely]] {
                slack_[size++] = i;
            } else {
                decided += share[i];
            }
        }
        if (size == 0) return;
        const DoubleDouble base =
            price > spot ? plan_.contracts[set[slack_[0]]].level : DoubleDouble{};
        const EdgeArrays& edges = star_.reset(size);
        for (Index k = 0; k < size; ++k) {
            const ContractEntry& contract = plan_.contracts[set[slack_[k]]];
            edges.base[k] = contract.ratio, edges.x[k] = contract.level.minus(base);
            edges.low[k] = low_[slack_[k]], edges.high[k] = high_[slack_[k]];
        }
        star_.balance(std::max(1 - decided, 0.0), price > spot ? kInfinity : 0.0, 0x1p-36, 0x1p-36);
        for (Index k = 0; k < size; ++k) share[slack_[k]] = edges.amount[k];
    }

  private:
    using In = const double* __restrict;
    using Out = double* __restrict;

    static Offset padded(Offset size) { return (size + kGroup - 1) & -Offset{kGroup}; }

    // Joins term(0) ... term(size - 1) in a fixed order that vectorises. `size` is padded.
    template <class Term, class Join>
    static double reduce(Offset size, double start, Term term, Join join) {
        std::array<double, kGroup> part;
        part.fill(start);
        for (Offset i = 0; i < size; i += kGroup) {
#ifdef __GNUC__
#pragma GCC unroll 1  // or the outer loop is vectorised, far less well
#endif
            for (Index j = 0; j < kGroup; ++j) part[j] = join(part[j], term(i + j));
        }
        return join(join(join(part[0], part[4]), join(part[2], part[6])),
                    join(join(part[1], part[5]), join(part[3], part[7])));
    }
    template <class Term>
    static double largest(Offset size, double least, Term term) {
        return reduce(size, least, term, [](double a, double b) { return a > b ? a : b; });
    }

    // The padding is contracts that want nothing at any price.
    void load(View<Index> set) {
        size_ = padded(count(set));
        if (size_ > std::ssize(price_)) reserve(count(set));
        Out price = price_.data(), unit = unit_.data(), ratio = ratio_.data(),
            height = height_.data();
        for (Offset i = size_ - kGroup; i < size_; ++i)
            price[i] = -kInfinity, unit[i] = ratio[i] = height[i] = 0;
        const ContractEntry* contracts = plan_.contracts;
        for (Index i = 0; i < count(set); ++i) {
            const ContractEntry& contract = contracts[set[i]];
            price[i] = contract.price, unit[i] = contract.unit;
            ratio[i] = contract.ratio, height[i] = contract.level.high;
        }
    }

    // Below this price some contract would take any amount.
    [[nodiscard]] double least_price() const {
        const double slope = plan_.pieces.slopes[plan_.pieces.count - 1];
        In price = price_.data(), unit = unit_.data(), ratio = ratio_.data(),
           height = height_.data();
        return largest(size_, 0.0, [&](Offset i) {
            const double bid = price[i] - unit[i] * slope, if_any = ratio[i] > 0 ? bid : 0.0;
            return height[i] != kFrozenHeight ? if_any : 0.0;
        });
    }

    // How far rounding may move the price, if it is that of some bids.
    [[nodiscard]] double blur_at(double node_price) const {
        In price = price_.data(), unit = unit_.data();
        double most = -1;
        for (Index k = 0; k < plan_.pieces.count; ++k) {
            const double slope = plan_.pieces.slopes[k];
            most = largest(size_, most, [&](Offset i) {
                const double size = std::abs(price[i]);
                return price[i] - unit[i] * slope == node_price ? size : -1.0;
            });
        }
        return most < 0 ? 0.0 : plan_.pieces.blur(most, node_price);
    }

    // A weighted selection: each round keeps the bids on one side of a pivot.
    double clearing_price(double floor) {
        const Pieces& pieces = plan_.pieces;
        In price = price_.data(), unit = unit_.data(), ratio = ratio_.data();
        Out bid = bid_.data(), wanted = wanted_.data();
        Offset size = 0;
        for (Index k = 0; k + 1 < pieces.count; ++k, size += size_) {
            const double slope = pieces.slopes[k], width = pieces.breaks[k + 1] - pieces.breaks[k];
            for (Offset i = 0; i < size_; ++i) bid[size + i] = price[i] - unit[i] * slope;
            for (Offset i = 0; i < size_; ++i) wanted[size + i] = ratio[i] * width;
        }
        Random random(0);
        double room = 1 + 0x1p-36, best = floor;
        for (double pivot = floor; size > 0;) {
            const auto total = [&](auto counts) {
                const auto term = [&](Offset i) {
                    const double amount = wanted[i];
                    return counts(bid[i], pivot) ? amount : 0.0;
                };
                return reduce(padded(size), 0.0, term, std::plus());
            };
            const double above = total(std::greater());
            const bool fits = above <= room;
            if (fits) {
                best = pivot;
                if (pivot == floor || (room -= above + total(std::equal_to())) < 0) break;
            }
            const auto keep = [&](auto stays) {
                Offset kept = 0;
                for (Offset i = 0; i < size; ++i) {
                    const double own = bid[i];
                    bid[kept] = own, wanted[kept] = wanted[i];
                    kept += static_cast<Offset>(stays(own, pivot));
                }
                return kept;
            };
            size = fits ? keep(std::less()) : keep(std::greater());
            std::fill_n(wanted + size, kGroup, 0.0);
            pivot = bid[(random.bits() >> 32) * static_cast<std::uint64_t>(size) >> 32];
        }
        return best;
    }

    // The ratios that are optimal at this price. A frozen contract keeps to the lowest.
    void find_ranges(double node_price, double more_blur) {
        Pieces pieces = plan_.pieces;
        pieces.tie += more_blur;
        In price = price_.data(), unit = unit_.data(), height = height_.data();
        Out low = low_.data(), high = high_.data();
        const auto fill = [&](auto range_of) {
            for (Offset i = 0; i < size_; ++i) {
                const Range range = range_of(price[i], unit[i]);
                low[i] = range.low, high[i] = height[i] != kFrozenHeight ? range.high : range.low;
            }
        };
        if (pieces.count != 2 || pieces.breaks[1] != 1)
            return fill(
                [&](double own, double weight) { return pieces.range(own, node_price, weight); });
        const double below = pieces.slopes[0], above = pieces.slopes[1];
        fill([&](double own, double weight) {
            const double margin = own - node_price;
            return two_piece_range(margin - weight * below, margin - weight * above,
                                   pieces.blur(own, node_price));
        });
    }

    const PlanView& plan_;
    Star star_;
    Offset size_ = 0;                                            // of the set, padded
    Buffer<double> price_, unit_, ratio_, height_, low_, high_;  // by entry of the set
    Buffer<double> bid_, wanted_;                                // by piece and entry
    Buffer<Index> slack_;
};

}  // namespace balloc
