#include "solvers/spans/slack_spans.hpp"

#include "core/chunks.hpp"
#include "solvers/spans/quad.hpp"

namespace balloc {
namespace {

// Within a level bids may have drifted apart a little, but other levels must stay clear of the tie.
constexpr double kLeastTie = 2 * kBidRounding, kLevelGap = 8 * kBidRounding;  // in resolutions
constexpr double kFrozen = 0x1p-44;  // of a demand: no more than this is left by rounding

// A bid on one audience.
struct Placed {
    Index rank;
    Span span;  // whose contract is the bid
};

class SlackFinder {
  public:
    SlackFinder(SlackSpans& slack, const SpanGraph& whole, const Market& market, const Steps& steps,
                View<double> price, Control& control)
        : slack_(slack),
          whole_(whole),
          market_(market),
          steps_(steps),
          control_(control),
          cuts_(split_audiences(whole)),
          resolution_(resolution_of(market, steps, price)),
          ladder_(make_ladder(price)),
          room_(whole.slots()),
          node_level_(whole.slots()) {
        slack.tie = std::max(kLeastTie * resolution_, ladder_.spread + 4 * resolution_);
        for (const Index rank : ladder_.rank) slack.level.push_back(ladder_.level[rank]);
    }

    void price_nodes() {
        slack_.node_price.resize(whole_.slots());
        std::vector<std::vector<Totals>> lanes(cuts_.size() - 1);
        control_.parallel(count(lanes), [&](Index k) {
            lanes[k].resize(whole_.contracts);
            Scratch scratch;
            for (Index a = cuts_[k]; a < cuts_[k + 1]; ++a) {
                in_quads([&] { clear_market(a, scratch), add_up(a, scratch, lanes[k].data()); });
                control_.tick(count(whole_.of(a)) * Offset{whole_.length(a)});
            }
        });
        for (Index c = 0; c < whole_.contracts; ++c) {
            Totals all;
            for (const std::vector<Totals>& lane : lanes) {
                all.decided += lane[c].decided, all.empty += lane[c].empty;
                all.cheapest = std::min(all.cheapest, lane[c].cheapest);
            }
            const double wanted = market_.demand[c] - market_.ideal_share[c] * all.decided;
            const bool frozen =
                market_.ideal_share[c] == 0 || std::abs(wanted) <= kFrozen * market_.demand[c];
            slack_.wanted.push_back(frozen ? 0.0 : wanted), slack_.cheapest.push_back(all.cheapest);
            slack_.empty_edges += static_cast<Offset>(all.empty);
        }
    }

    void list_slack() {
        std::vector<SpanGraph> parts(cuts_.size() - 1);
        std::vector<std::vector<Index>> origins(parts.size());
        std::vector<Offset> edges(parts.size());
        control_.parallel(count(parts), [&](Index k) {
            Scratch scratch;
            for (Index a = cuts_[k]; a < cuts_[k + 1]; ++a) {
                edges[k] += split_by_price(a, scratch, parts[k], origins[k]);
                control_.tick(count(whole_.of(a)) + whole_.length(a));
            }
        });
        slack_.graph = joined(parts, count(ladder_.bid));
        for (const std::vector<Index>& lane : origins) {
            for (const Index n : lane) {
                slack_.origin.push_back(n), slack_.room.push_back(room_[n]);
                slack_.slack_nodes += slack_.node_price[n] > 0 ? market_.multiplicity(n) : 0;
            }
        }
        slack_.slack_edges = std::accumulate(edges.begin(), edges.end(), Offset{0});
    }

  private:
    struct Totals {
        double decided = 0, empty = 0, cheapest = kInfinity;
    };
    struct Scratch {
        std::vector<Placed> bids;
        std::vector<double> price, least, left, supply, copies;
        std::vector<std::pair<Index, Index>> slots;  // level and slot
        std::vector<Index> before;
    };

    [[nodiscard]] Ladder<double> make_ladder(View<double> price) const {
        std::vector<double> bids;
        for (Index c = 0; c < count(price); ++c) {
            for (const double slope : steps_.slopes)
                bids.push_back(market_.ideal_share[c] > 0 ? price[c] - market_.unit[c] * slope
                                                          : std::numeric_limits<double>::lowest());
        }
        return {bids, std::vector<Index>(price.size()), kLevelGap * resolution_};
    }

    [[nodiscard]] double value_of(Index rank) const { return ladder_.value[ladder_.level[rank]]; }

    // The level that ties with a price, or kNone.
    [[nodiscard]] Index level_at(double price) const {
        const auto above = std::ranges::lower_bound(ladder_.value, price - slack_.tie);
        const bool ties =
            above != ladder_.value.end() && *above <= price + slack_.tie - ladder_.spread;
        return ties ? static_cast<Index>(above - ladder_.value.begin()) : kNone;
    }

    // The audience's bids from `lowest` up, the highest first.
    template <class Wanted>
    void sort_bids(Index a, double lowest, Wanted wanted, std::vector<Placed>& bids) const {
        bids.clear();
        for (const auto [c, first, end] : whole_.of(a)) {
            for (Index b = c * steps_.size(); b < (c + 1) * steps_.size() && wanted(c); ++b) {
                if (value_of(ladder_.rank[b]) < lowest) break;
                bids.push_back({ladder_.rank[b], {b, first, end}});
            }
        }
        std::ranges::sort(bids, std::greater<>(), &Placed::rank);
    }

    // Leaves each node's price in `price`, as the value of its level if it has one.
    void clear_market(Index a, Scratch& scratch) {
        const Index origin = whole_.slot_start[a], length = whole_.length(a);
        std::vector<double>&price = scratch.price, &left = scratch.left;
        price.assign(length + kQuad, 0.0), left.assign(length + kQuad, market_.capacity_factor);
        Index floor_level = level_at(0.0);
        double lowest = kInfinity;
        for (Index t = 0; t < length; ++t) {
            if (!market_.spot_price.empty()) floor_level = level_at(market_.spot(origin + t));
            node_level_[origin + t] = floor_level;
            price[t] = floor_level == kNone ? market_.spot(origin + t) : ladder_.value[floor_level];
            lowest = std::min(lowest, price[t]);
        }
        scratch.least = price;
        sort_bids(a, std::nextafter(lowest, kInfinity), [](Index) { return true; }, scratch.bids);
        for (const auto& [rank, span] : scratch.bids) {
            const Index c = span.contract / steps_.size(), k = span.contract % steps_.size();
            const double width =
                std::min(market_.ideal_share[c] * steps_.width(k), 2 * market_.capacity_factor);
            const Quad value = Quad::all(value_of(rank)), share = Quad::all(width);
            walk(span, [&](Index t, const Quad& inside) {
                const Quad was = Quad::at(&price[t]), rest = Quad::at(&left[t]) - share * inside;
                rest.store(&left[t]);
                if_less(rest, Quad::all(0), max(was, value), was).store(&price[t]);
            });
        }
        for (Index t = 0; t < length; ++t) {
            const bool raised = price[t] > scratch.least[t];
            slack_.node_price[origin + t] = raised ? price[t] : market_.spot(origin + t);
            if (!raised) continue;
            const bool as_before = t > 0 && price[t] == price[t - 1];
            node_level_[origin + t] = as_before ? node_level_[origin + t - 1] : level_at(price[t]);
        }
    }

    // What the bids above each node's price take of it.
    void add_up(Index a, Scratch& scratch, Totals* totals) {
        const Index origin = whole_.slot_start[a], length = whole_.length(a);
        scratch.left.assign(length + kQuad, market_.capacity_factor);
        scratch.supply.assign(length + kQuad, 0.0), scratch.copies.assign(length + kQuad, 0.0);
        for (Index t = 0; t < length; ++t) {
            scratch.supply[t] = market_.supply[origin + t],
            scratch.copies[t] = market_.multiplicity(origin + t);
            scratch.least[t] = -slack_.node_price[origin + t];
        }
        const double* price = scratch.price.data();
        double* left = scratch.left.data();
        const Quad zero = Quad::all(0), far = Quad::all(-kInfinity);
        for (const Span& span : whole_.of(a)) {
            const Index c = span.contract, *rank = &ladder_.rank[Offset{c} * steps_.size()];
            const Quad share = Quad::all(market_.ideal_share[c]),
                       top = Quad::all(value_of(rank[0]));
            Quad decided = zero, empty = zero, cheapest = far;
            walk(span, [&](Index t, const Quad& inside) {
                const Quad at = Quad::at(price + t);
                Quad ratio = zero;
                for (Index k = 0; k + 1 < steps_.size(); ++k)
                    ratio = if_less(at, Quad::all(value_of(rank[k])),
                                    Quad::all(steps_.breaks[k + 1]), ratio);
                ratio = ratio * inside;
                (Quad::at(left + t) - share * ratio).store(left + t);
                decided = decided + ratio * Quad::at(&scratch.supply[t]);
                empty = empty + if_less(top, at, Quad::at(&scratch.copies[t]) * inside);
                cheapest = max(cheapest, if_less(zero, inside, Quad::at(&scratch.least[t]), far));
            });
            totals[c].decided += decided.sum(), totals[c].empty += empty.sum();
            totals[c].cheapest = std::min(totals[c].cheapest, -cheapest.largest());
        }
        for (Index t = 0; t < length; ++t) room_[origin + t] = std::max(left[t], 0.0);
    }

    // Appends an audience for each of this one's prices that bids tie with. Returns their edges.
    Offset split_by_price(Index a, Scratch& scratch, SpanGraph& part,
                          std::vector<Index>& origins) const {
        const Index origin = whole_.slot_start[a];
        auto& slots = scratch.slots;
        slots.clear();
        for (Index t = 0; t < whole_.length(a); ++t) {
            if (node_level_[origin + t] != kNone) slots.emplace_back(-node_level_[origin + t], t);
        }
        if (slots.empty()) return 0;
        std::ranges::sort(slots);
        sort_bids(
            a, ladder_.value[-slots.back().first], [&](Index c) { return slack_.wanted[c] != 0; },
            scratch.bids);
        Offset edges = 0;
        auto bid = scratch.bids.begin();
        for (auto from = slots.begin(), to = from; from != slots.end(); from = to) {
            const Index level = -from->first;
            scratch.before.assign(1, 0);
            for (; to != slots.end() && to->first == from->first; ++to)
                scratch.before.push_back(scratch.before.back() +
                                         market_.multiplicity(origin + to->second));
            const auto place = [&](Index t) {
                return static_cast<std::uint16_t>(std::lower_bound(from, to, std::pair{-level, t}) -
                                                  from);
            };
            for (; bid != scratch.bids.end() && ladder_.level[bid->rank] >= level; ++bid) {
                if (ladder_.level[bid->rank] > level) continue;
                const Span span{bid->span.contract, place(bid->span.first), place(bid->span.end)};
                if (span.first < span.end) part.spans.push_back(span);
                edges += scratch.before[span.end] - scratch.before[span.first];
            }
            if (std::ssize(part.spans) == part.span_start.back()) continue;
            part.end_audience(static_cast<Index>(to - from));
            for (auto slot = from; slot != to; ++slot) origins.push_back(origin + slot->second);
        }
        return edges;
    }

    SlackSpans& slack_;
    const SpanGraph& whole_;
    const Market& market_;
    const Steps& steps_;
    Control& control_;
    std::vector<Index> cuts_;
    double resolution_;
    Ladder<double> ladder_;
    std::vector<double> room_;       // by slot
    std::vector<Index> node_level_;  // by slot: the level of its price, or kNone
};

}  // namespace

SlackSpans::SlackSpans(const SpanGraph& whole, const Market& market, const Steps& steps,
                       View<double> price, Control& control) {
    SlackFinder finder(*this, whole, market, steps, price, control);
    finder.price_nodes();
    finder.list_slack();
}

}  // namespace balloc
