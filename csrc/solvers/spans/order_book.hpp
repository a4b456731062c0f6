// The best few exchanges at one node under a linear penalty.
//
// The lowest bids that hold something are paired with the highest that want more. The unsold supply
// takes part too, as the ground, which bids the node's spot price. No two offers count on the same
// amount, so any of them may be made together.
#pragma once

#include "core/cpu.hpp"
#include "core/random.hpp"
#include "solvers/spans/bids.hpp"

namespace balloc {

using Amount = std::int64_t;
using Money = std::int64_t;  // in resolutions

inline constexpr std::int64_t kEndless = std::int64_t{1} << 61;  // of either

// The bids at one round's prices, as the nodes look them up.
struct Quotes {
    struct Rung {
        Money value;  // of its level
        Index contract;
        Index level_first, level_end;  // the ranks that tie with it
        Index near_first, near_end;    // and those that its price and theirs might reach
    };

    // `reach` has an entry for the ground, after those of the contracts.
    Quotes(const Ladder<Money>& ladder, View<Index> priority, std::vector<Money> reach,
           std::uint64_t seed);

    std::vector<Rung> rungs;   // by rank
    std::vector<Index> rank;   // by bid
    std::vector<Money> reach;  // how far a price may move. Dearer exchanges are left out.
    // The contracts stand in a circle, in the order that they also have within a level.
    std::vector<Index> seat, seated;
    // By contract: whether every one of its nodes must make its offers, and not just a sample.
    std::vector<std::uint8_t> urgent;
    // By contract: whether its price has changed, or it is unbalanced. Other audiences keep their
    // offers.
    std::vector<std::uint8_t> moved;
    bool samples_gains = false;  // whether nodes that could gain are sampled too
    std::uint64_t seed;
};

// The edges of a node, by their places. The arrays are padded to whole groups.
struct RankedEdges {
    static constexpr Index kGroup = 8;  // ranks in a vector register
    static constexpr Index kNoHolder = std::numeric_limits<Index>::max(), kNoWanter = -1;

    Index padded = 0;
    // The rank of the last piece that an edge holds any of, and of the first that it wants more of.
    std::vector<Index> held, wanted;
    std::vector<Index> last;  // the rank of its last piece, which has no end
    std::vector<Index> seat;
    std::vector<Index> place_of;  // by contract
};

// `Node` gives the amounts, by held_amount(place) and open_amount(place), and takes each
// offer(from, to, cost, amount), where kNone is the ground's place.
template <class Node>
class OrderBook {
  public:
    // It uses up `edges.held` and `edges.wanted`.
    OrderBook(Node& node, RankedEdges& edges, const Quotes& quotes, Index slot, Money floor,
              Amount room)
        : node_(node),
          edges_(edges),
          quotes_(quotes),
          rungs_(quotes.rungs.data()),
          luck_(Random::mix(quotes.seed + slot)),
          floor_(floor),
          unsold_{kNone, kNone, floor, room} {}

    // Most nodes have nothing within reach. Many others are tied in a crowd of unlimited bids, of
    // whose exchanges a sample is enough.
    [[nodiscard]] bool may_pass() const {
        constexpr Index kCrowd = 32;  // bids within reach
        const Index low = first_from(edges_.held, 0, 1),
                    top = first_from(edges_.wanted, kNoHolder, -1);
        if (top == kNoWanter) return true;
        const Quotes::Rung& best = rungs_[top];
        const bool has_room = unsold_.left > 0,
                   near_floor = best.value - floor_ <= 2 * quotes_.reach[best.contract];
        const bool gains = low < best.level_first ||
                           (has_room && best.value - floor_ > kBidRounding) ||
                           (low != kNoHolder && floor_ - rungs_[low].value > kBidRounding);
        if (gains && !quotes_.samples_gains) return false;
        Index near = 0, bounded = 0;
        const Index* __restrict held = edges_.held.data(), * __restrict wanted =
                                                               edges_.wanted.data();
        const Index* __restrict last = edges_.last.data();
        const Index first = best.near_first, end = best.near_end;
        for (Index i = 0; i < (edges_.padded & -kGroup); ++i) {
            const Index gives = Index{held[i] < end}, takes = Index{wanted[i] >= first};
            near += gives | takes;
            bounded |= (gives & Index{held[i] != last[i]}) | (takes & Index{wanted[i] != last[i]});
        }
        if (near == 1 && !has_room && !near_floor) return true;
        return bounded == 0 && end - first >= kCrowd && !is_drawn(kSampled);
    }

    // A partly filled piece is both the first holder and the first wanter, and is paired with its
    // neighbours on each side.
    void make_offers() {
        Side holder, wanter;
        for (int round = 0; round < kDepth; ++round) {
            if (holder.left == 0) holder = next_holder();
            if (holder.left == 0) return;
            if (wanter.left == 0) wanter = next_wanter(holder, true);
            if (holder.place == wanter.place) return pair_both_ways(holder, wanter, kDepth - round);
            if (round == 0) share_out(holder, wanter);
            if (!offer(holder, wanter)) return;
        }
    }

  private:
    // A bid, and how much of what it holds or wants is not yet offered.
    struct Side {
        Index place = kNone, rank = kNone;
        Money value = 0;
        Amount left = 0;
    };
    static constexpr int kDepth =
        2;  // offers on each side; more cost more than the rounds they save
    // Separate bits of `luck_` for each choice, which falls to one node in 2, 4 or 8.
    static constexpr std::uint64_t kSharesOut = 0x1, kSampled = 0x6, kGroundFirst = 0x18,
                                   kSharesWithGround = 0xE0;
    static constexpr Index kGroup = RankedEdges::kGroup;
    static constexpr Index kNoHolder = RankedEdges::kNoHolder, kNoWanter = RankedEdges::kNoWanter;

    // The first of the ranks from `origin` on, going up if `sign` is 1 and else down. Unsigned
    // differences put those on the other side last.
    [[nodiscard]] Index first_from(const std::vector<Index>& ranks, Index origin,
                                   Index sign) const {
        auto least = std::numeric_limits<std::uint32_t>::max();
        const auto from = static_cast<std::uint32_t>(origin);
        for (Index i = 0; i < (edges_.padded & -kGroup); ++i) {
            const auto rank = static_cast<std::uint32_t>(ranks[i]);
            least = std::min(least, sign > 0 ? rank - from : from - rank);
        }
        return static_cast<Index>(sign > 0 ? from + least : from - least);
    }

    [[nodiscard]] bool is_drawn(std::uint64_t bits) const { return (luck_ & bits) == 0; }
    // One of the numbers from `first` to before `end`, by the high half of `bits`.
    static Index drawn(Index first, Index end, std::uint64_t bits) {
        return first + static_cast<Index>((bits >> 32) * (end - first) >> 32);
    }
    [[nodiscard]] Side side_of(Index rank) const {
        return {edges_.place_of[rungs_[rank].contract], rank, rungs_[rank].value};
    }
    [[nodiscard]] Side ground() const { return {kNone, kNone, floor_, kEndless}; }
    [[nodiscard]] Money reach_of(const Side& side) const {
        return side.place == kNone ? 0 : quotes_.reach[rungs_[side.rank].contract];
    }
    Side take_wanter(Index rank) {
        Side side = side_of(rank);
        side.left = node_.open_amount(side.place);
        edges_.wanted[side.place] = kNoWanter;
        return side;
    }

    // The lowest bid that holds anything. Among tied ones every node starts somewhere else, so that
    // each contract is asked to give. Nothing is left if there is none.
    Side next_holder() {
        for (;;) {
            Index rank = first_from(edges_.held, 0, 1);
            if (unsold_.left > 0 &&
                (rank == kNoHolder || rungs_[rank].value + kBidRounding >= floor_))
                return std::exchange(unsold_, {});
            if (rank == kNoHolder) return {};
            if (const Quotes::Rung& rung = rungs_[rank]; rung.level_end > rank + 1) {
                const Index other =
                    first_from(edges_.held, drawn(rung.level_first, rung.level_end, luck_), 1);
                if (other < rung.level_end) rank = other;
            }
            Side side = side_of(rank);
            side.left = node_.held_amount(side.place);
            edges_.held[side.place] = kNoHolder;
            if (side.left > 0) return side;
        }
    }

    // The highest bid that wants more. Among tied ones it is the next after a rank that depends on
    // the holder alone, which keeps the different arcs few. At some nodes the ground wins a tie.
    Side next_wanter(const Side& holder, bool or_ground) {
        const bool grounds_turn = holder.place != kNone && is_drawn(kGroundFirst);
        for (;;) {
            Index rank = first_from(edges_.wanted, kNoHolder, -1);
            if (rank == kNoWanter) return or_ground ? ground() : Side{};
            const Quotes::Rung& rung = rungs_[rank];
            const Money lead = rung.value - floor_;
            if (or_ground && (lead < -kBidRounding || (lead <= kBidRounding && grounds_turn)))
                return ground();
            if (rung.level_first < rank) {
                const bool is_tied =
                    rung.level_first <= holder.rank && holder.rank < rung.level_end;
                const std::uint64_t bits =
                    holder.place == kNone ? luck_ : Random::mix(quotes_.seed + holder.rank);
                const Index from =
                    is_tied ? holder.rank - 1 : drawn(rung.level_first, rung.level_end, bits);
                const Index other = first_from(edges_.wanted, from, -1);
                if (other >= rung.level_first) rank = other;
            }
            if (const Side side = take_wanter(rank); side.left > 0) return side;
        }
    }

    // Returns whether the exchange is within the reach of the prices.
    bool offer(Side& holder, Side& wanter) {
        const Amount amount = std::min(holder.left, wanter.left);
        const Money cost = holder.value - wanter.value;
        if (amount == 0 || holder.place == wanter.place ||
            cost > reach_of(holder) + reach_of(wanter))
            return false;
        holder.left -= amount, wanter.left -= amount;
        node_.offer(holder.place, wanter.place, std::abs(cost) <= kBidRounding ? 0 : cost, amount);
        return true;
    }

    void pair_both_ways(Side& holder, Side& wanter, int depth) {
        for (int k = 0; k < depth && holder.left > 0; ++k) {
            Side below = next_wanter(holder, holder.place != kNone);
            if (k == 0) share_out(holder, below);
            if (!offer(holder, below)) break;
        }
        for (int k = 0; k < depth && wanter.left > 0; ++k) {
            Side above = next_holder();
            if (!offer(above, wanter)) break;
        }
    }

    // A large wanter would take all that the holder has, and hide every other one from the prices.
    // So at some nodes most of it is offered to the next in the circle that is within reach.
    void share_out(Side& holder, const Side& top) {
        if (top.left < holder.left || !is_drawn(kSharesOut)) return;
        const bool grounds_turn =
            is_drawn(kSharesWithGround) && top.place != kNone && holder.place != kNone;
        Side other = grounds_turn && holder.value - floor_ <= reach_of(holder)
                         ? ground()
                         : next_in_circle(holder, top);
        other.left = std::min(other.left, holder.left / 4 * 3);
        offer(holder, other);
    }

    Side next_in_circle(const Side& holder, const Side& top) {
        constexpr auto kNoOne = std::numeric_limits<std::uint32_t>::max();
        const bool of_ground = holder.place == kNone;
        const Index lowest = rungs_[of_ground ? top.rank : holder.rank].near_first;
        const auto from = static_cast<std::uint32_t>(
            of_ground ? drawn(0, count(quotes_.seat), luck_) : edges_.seat[holder.place] + 1);
        const Index* __restrict wanted = edges_.wanted.data(), * __restrict seat =
                                                                   edges_.seat.data();
        std::uint32_t least = kNoOne;
        for (Index i = 0; i < (edges_.padded & -kGroup); ++i) {
            const std::uint32_t if_too_low = 0 - std::uint32_t{wanted[i] < lowest};
            least = std::min(least, (static_cast<std::uint32_t>(seat[i]) - from) | if_too_low);
        }
        if (least == kNoOne) return {};
        return take_wanter(wanted[edges_.place_of[quotes_.seated[from + least]]]);
    }

    Node& node_;
    RankedEdges& edges_;
    const Quotes& quotes_;
    const Quotes::Rung* rungs_;
    std::uint64_t luck_;  // this node's random bits
    Money floor_;
    Side unsold_;
};

}  // namespace balloc
