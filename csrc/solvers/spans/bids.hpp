// A linear penalty as bids.
//
// A contract bids its price, less the cost of a piece, for the amounts of that piece on every one
// of its nodes. A node sells to the highest bids, and its price is the first bid that it cannot
// fill. So the allocation depends only on the order of the bids, and on how ties between them are
// split.
#pragma once

#include <cmath>

#include "model/market.hpp"

namespace balloc {

// The pieces of a penalty, with neighbours of the same slope joined.
struct Steps {
    explicit Steps(const Pieces& pieces) {
        for (Index k = 0; k < pieces.count; ++k) {
            if (k > 0 && pieces.slopes[k] == pieces.slopes[k - 1]) continue;
            breaks.push_back(pieces.breaks[k]), slopes.push_back(pieces.slopes[k]);
        }
        breaks.push_back(kInfinity);
    }

    [[nodiscard]] Index size() const { return count(slopes); }
    // As a multiple of the ideal. The last one has no end.
    [[nodiscard]] double width(Index k) const { return breaks[k + 1] - breaks[k]; }
    // A typical difference of the slopes, which is 1 under l1.
    [[nodiscard]] double steepness() const {
        return size() > 1 ? (slopes.back() - slopes.front()) / 2
                          : std::max(std::abs(slopes[0]), 1.0);
    }

    std::vector<double> breaks, slopes;
};

// A power of two in whose multiples prices of about this size, and their bids, are exact floats.
[[nodiscard]] inline double resolution_of(const Market& market, const Steps& steps,
                                          View<double> price) {
    constexpr int kBits = 51;
    const double steepest =
        std::max({-steps.slopes.front(), steps.slopes.back(), steps.steepness()});
    double largest = 0;
    for (Index c = 0; c < count(price); ++c) {
        if (market.ideal_share[c] > 0)
            largest = std::max(largest, std::abs(price[c]) + market.unit[c] * steepest);
    }
    return largest > 0 ? std::ldexp(1.0, std::ilogb(largest) + 1 - kBits) : 1.0;
}

// Bids that are this many resolutions apart differ only by rounding, as sums of equal rates do.
inline constexpr std::int64_t kBidRounding = 16;

// Bid contract * steps + k is that for piece k. Tied bids form a level.
template <class Value>
struct Ladder {
    // Bids are tied if no gap between them is above `link`. Within a level they are in the order
    // of `priority`, which has an entry for each contract.
    Ladder(View<Value> bids, View<Index> priority, Value link)
        : bid(bids.size()), rank(bids.size()), level(bids.size()) {
        const Index steps = priority.empty() ? 1 : count(bids) / count(priority);
        std::iota(bid.begin(), bid.end(), 0);
        std::ranges::sort(bid, {}, [&](Index b) { return std::pair{bids[b], b}; });
        for (Index r = 0; r < count(bid); ++r) {
            if (r == 0 || bids[bid[r]] - bids[bid[r - 1]] > link)
                first.push_back(r), value.push_back(bids[bid[r]]);
            level[r] = count(first) - 1;
            spread = std::max(spread, bids[bid[r]] - value.back());
        }
        first.push_back(count(bid));
        for (Index l = 0; l < count(value); ++l) {
            std::ranges::sort(bid.begin() + first[l], bid.begin() + first[l + 1], {},
                              [&](Index b) { return std::pair{priority[b / steps], -b}; });
        }
        for (Index r = 0; r < count(bid); ++r) rank[bid[r]] = r;
    }

    std::vector<Index> bid;    // by rank, rising
    std::vector<Index> rank;   // by bid
    std::vector<Index> level;  // by rank
    std::vector<Index> first;  // by level: its lowest rank
    std::vector<Value> value;  // by level: its lowest bid
    Value spread = 0;          // the most by which a bid is above its level's value
};

}  // namespace balloc
