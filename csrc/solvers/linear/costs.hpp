// The costs of the pieces as whole numbers, rounded to the quantum of one scaling phase.
//
// Each contract's costs and price are shifted so that its first piece costs nothing. The shift
// changes no flow, and l1 is then left with a single cost to round.
#pragma once

#include <algorithm>
#include <cmath>

#include "model/market.hpp"

namespace balloc {

// `Price` is a signed integer of 64 or 128 bits.
template <class Price>
class ScaledCosts {
  public:
    // Node prices and costs stay below 2^kBits, which leaves room for sums of a few and for kNever.
    static constexpr int kBits = 8 * sizeof(Price) - 5;
    static inline const Price kNever = Price{1} << (kBits + 3);

    // The real value of one unit of Price, if no price exceeds `limit`.
    [[nodiscard]] static double resolution_for(double limit) {
        return std::ldexp(1.0, std::ilogb(limit) + 1 - kBits);
    }

    ScaledCosts(const Market& market, const Pieces& pieces, double limit)
        : market_(market), pieces_(pieces), limit_(limit), scale_(1 / resolution_for(limit)) {}

    // Costs are rounded to multiples of 2^shift.
    void set_shift(int shift) { shift_ = shift; }
    [[nodiscard]] int shift() const { return shift_; }
    [[nodiscard]] Price quantum() const { return Price{1} << shift_; }

    [[nodiscard]] Price whole(double value) const { return static_cast<Price>(value * scale_); }
    // For a price from elsewhere, which may be of any size.
    [[nodiscard]] Price bounded(double value) const {
        return whole(std::clamp(value, -limit_, limit_));
    }
    [[nodiscard]] double limit() const { return limit_; }
    [[nodiscard]] double real(Price price) const { return static_cast<double>(price) / scale_; }
    [[nodiscard]] Price rounded(Price value) const {
        return (value + (quantum() >> 1)) >> shift_ << shift_;
    }

    // What is taken off all of a contract's costs.
    [[nodiscard]] Price offset(Index c) const { return whole(market_.unit[c] * pieces_.slopes[0]); }
    [[nodiscard]] Price exact_cost(Index c, Index piece) const {
        return whole(market_.unit[c] * pieces_.slopes[piece]) - offset(c);
    }
    [[nodiscard]] Price cost(Index c, Index piece) const { return rounded(exact_cost(c, piece)); }

    // The length of a contract's table of costs, which begins with one for piece -1.
    [[nodiscard]] Index table_size() const { return pieces_.count + 1; }
    void fill_table(Index c, Price* table) const {
        table[0] = -kNever;
        for (Index k = 0; k < pieces_.count; ++k) table[k + 1] = cost(c, k);
    }

    // The highest price of a contract: at this one it may fall short.
    [[nodiscard]] Price contract_cap(Index c) const {
        const double cost = market_.shortfall_cost[c];
        return cost < limit_ ? rounded(whole(cost) - offset(c)) : kNever;
    }
    // A contract's price in the user's terms.
    [[nodiscard]] double contract_price(Index c, Price price) const {
        return price < contract_cap(c) ? real(price + offset(c)) : market_.shortfall_cost[c];
    }
    // The lowest price of a node: at this one it may stay unsold.
    [[nodiscard]] Price node_floor(Index n) const {
        return market_.spot_price.empty() ? Price{0} : rounded(whole(market_.spot_price[n]));
    }
    // A node reaches this price only if rounding has left the market infeasible.
    [[nodiscard]] Price node_cap() const { return Price{1} << kBits; }

    // The largest shift that rounds no cost. The present shift must be zero.
    [[nodiscard]] int exact_shift() const {
        int shift = kBits;
        all_costs([&](Price cost) {
            while (cost >> shift << shift != cost) --shift;
            return shift > 0;
        });
        return shift;
    }

    // Whether there are as few different costs as on a rate card, with a cost of shortfall for each
    // rate. Prices are sums of costs, so they are few too. The present shift must be zero.
    [[nodiscard]] bool are_few() const {
        constexpr std::size_t kFew = 24;
        std::vector<Price> seen;
        return all_costs([&](Price cost) {
            if (std::ranges::find(seen, cost) == seen.end()) seen.push_back(cost);
            return seen.size() <= kFew;
        });
    }

  private:
    // Returns whether test(cost) holds for all costs and bounds, and stops at the first that fails.
    template <class Test>
    bool all_costs(Test test) const {
        for (Index c = 0; c < market_.contracts(); ++c) {
            if (market_.graph.degree(c) == 0) continue;
            for (Index k = 1; k < pieces_.count; ++k) {
                if (!test(exact_cost(c, k))) return false;
            }
            if (contract_cap(c) < kNever && !test(contract_cap(c))) return false;
        }
        for (Index n = 0; n < count(market_.spot_price); ++n) {
            if (!test(node_floor(n))) return false;
        }
        return true;
    }

    const Market& market_;
    Pieces pieces_;
    double limit_, scale_;
    int shift_ = 0;
};

}  // namespace balloc
