#include "solvers/spans/holdings.hpp"

#include "core/check.hpp"
#include "core/cpu.hpp"
#include "solvers/spans/arc_table.hpp"
#include "solvers/spans/roster.hpp"

namespace balloc {

// A run of audiences, with its part of the flow. Its lists are in the order of the slots.
class PieceHoldings::Lane {
  public:
    Lane(PieceHoldings& owner, Index first, Index end)
        : owner_(owner),
          market_(owner.market_),
          steps_(owner.steps_),
          pieces_(owner.steps_.size()),
          first_(first),
          end_(end) {
        std::size_t edges = 0, widest = 0;
        for (Index a = first; a < end; ++a) {
            edges += owner.graph_.edges(a);
            widest = std::max(widest, owner.graph_.of(a).size());
        }
        full_.assign(edges + kGroup, 0);
        for (auto* by_place :
             {&contract_, &first_rank_, &edges_.last, &edges_.seat, &edges_.held, &edges_.wanted})
            by_place->resize(widest + kGroup);
        part_.resize(widest), edges_.place_of.resize(owner.graph_.contracts);
    }

    // Each node gives what its partly filled pieces add up to, to those that are furthest behind
    // their smoothed amounts. Adds to each contract's demand and delivery.
    void round_off(const SmoothedPrices& start, Amount* demand, Amount* delivered) {
        std::vector<double> owed(static_cast<std::size_t>(owner_.graph_.contracts) * pieces_);
        std::vector<Index> partial;
        const auto debt = [&](Index i) -> double& {
            return owed[contract_[i] * pieces_ + state_[i]];
        };
        for_slots([](Index) { return false; }, [](Index, Index) {}, [](Index, Index, Index) {},
                  [&](Index slot) {
                      const double price = start.node[slot];
                      Amount& room = owner_.room_[slot] =
                          static_cast<Amount>(std::ceil(supply_ * market_.capacity_factor));
                      double between = 0;
                      partial.clear();
                      for (Index i = 0; i < roster_.size(); ++i) {
                          const Index c = contract_[i];
                          const double margin = start.contract[c] - price;
                          const auto ratio = [&](Index k) {
                              return 1 +
                                     (margin - market_.unit[c] * steps_.slopes[k]) / start.width[c];
                          };
                          Index k = 0;
                          while (k + 1 < pieces_ && ratio(k) >= steps_.breaks[k + 1]) ++k;
                          while (at_break(i, k) > room) --k;
                          state_[i] = static_cast<std::uint8_t>(k);
                          room -= at_break(i, k), delivered[c] += at_break(i, k);
                          demand[c] += static_cast<Amount>(ideal(i));
                          if (!(ratio(k) > steps_.breaks[k])) continue;
                          const double amount = ideal(i) * (ratio(k) - steps_.breaks[k]);
                          between += amount, debt(i) += amount;
                          partial.push_back(i);
                      }
                      const bool sold_out =
                          price > market_.spot(slot) || between >= static_cast<double>(room);
                      for (Amount left = sold_out ? room : static_cast<Amount>(between);
                           left > 0 && !partial.empty();) {
                          const auto most = std::ranges::max_element(partial, {}, debt);
                          const Index i = std::exchange(*most, partial.back());
                          partial.pop_back();
                          const Amount amount = std::min(left, open_amount(i));
                          debt(i) -= static_cast<double>(amount);
                          left -= amount, room -= amount, delivered[contract_[i]] += amount;
                          add(i, amount);
                      }
                      store_parts();
                  });
    }

    // Makes the exchanges that were chosen since the last scan, and lists new ones.
    void scan(const Quotes& quotes) {
        const std::vector<Part> parts = std::exchange(parts_, {});
        const std::vector<Offer> made = take_chosen(), earlier = std::exchange(offers_, {});
        const std::vector<ExchangeArc> earlier_arcs = table_.arcs();
        parts_.reserve(parts.size() + made.size()), offers_.reserve(earlier.size()), table_.clear();
        auto part = parts.begin();
        auto chosen = made.begin(), kept = earlier.begin();
        // An audience in which nothing has changed or could gain keeps its parts and its offers.
        const auto is_settled = [&](Index a) {
            const Index end = owner_.graph_.slot_start[a + 1];
            const auto from = std::exchange(
                kept, std::find_if(kept, earlier.end(),
                                   [&](const Offer& one) { return one.slot >= end; }));
            const auto has_moved = [&](const Span& span) {
                return quotes.moved[span.contract] != 0;
            };
            const auto gains = [&](const Offer& one) { return earlier_arcs[one.arc].cost < 0; };
            if ((chosen != made.end() && chosen->slot < end) ||
                std::ranges::any_of(owner_.graph_.of(a), has_moved) ||
                std::any_of(from, kept, gains))
                return false;
            for (; part != parts.end() && part->slot < end; ++part) parts_.push_back(*part);
            for (Offer one : std::span(from, kept)) {
                const ExchangeArc& arc = earlier_arcs[one.arc];
                one.arc = table_.add({arc.tail, arc.head, arc.cost, one.amount});
                offers_.push_back(one);
            }
            return true;
        };
        Index urgent = 0;
        const auto enter = [&](Index c, Index i) {
            const Index* rank = &quotes.rank[Offset{c} * pieces_];
            first_rank_[i] = rank[0], edges_.last[i] = rank[pieces_ - 1];
            edges_.seat[i] = quotes.seat[c], edges_.place_of[c] = i, urgent += quotes.urgent[c];
        };
        const auto leave = [&](Index c, Index i, Index last) {
            first_rank_[i] = first_rank_[last], edges_.last[i] = edges_.last[last];
            edges_.seat[i] = edges_.seat[last], edges_.place_of[contract_[i]] = i,
            urgent -= quotes.urgent[c];
        };
        for_slots(is_settled, enter, leave, [&](Index slot) {
            for (; part != parts.end() && part->slot == slot; ++part)
                part_[part->place] = part->amount, touched_.push_back(part->place);
            for (; chosen != made.end() && chosen->slot == slot; ++chosen)
                change(chosen->from, -chosen->amount), change(chosen->to, chosen->amount);
            BALLOC_CHECK(owner_.room_[slot] >= 0);
            rank_edges(quotes);
            const double floor =
                std::min(market_.spot(slot) / owner_.resolution_, static_cast<double>(kEndless));
            OrderBook book(*this, edges_, quotes, slot, static_cast<Money>(floor),
                           owner_.room_[slot]);
            if (urgent > 0 || !book.may_pass()) book.make_offers();
            store_parts();
        });
    }

    // For the OrderBook: what an edge holds of its last piece, and what its next piece can take.
    [[nodiscard]] Amount held_amount(Index i) const {
        return part_[i] > 0 ? part_[i] : at_break(i, state_[i]) - at_break(i, state_[i] - 1);
    }
    [[nodiscard]] Amount open_amount(Index i) const {
        return at_break(i, state_[i] + 1) - at_break(i, state_[i]) - part_[i];
    }
    void offer(Index from, Index to, Money cost, Amount amount) {
        const auto vertex = [&](Index i) {
            return i == kNone ? owner_.graph_.contracts : contract_[i];
        };
        offers_.push_back(
            {slot_, table_.add({vertex(from), vertex(to), cost, amount}), from, to, amount});
    }

    [[nodiscard]] std::vector<ExchangeArc>& arcs() { return table_.arcs(); }
    std::vector<Index> merged_arc;  // each arc's place among those of all lanes
    std::vector<Amount> flow;       // what its offers are to carry

  private:
    struct Part {
        Index slot, place;
        Amount amount;  // of the piece after the full ones
    };
    // The places are in the roster, or kNone for the ground.
    struct Offer {
        Index slot, arc, from, to;
        Amount amount;
    };
    static constexpr Index kGroup = RankedEdges::kGroup;

    template <class Skip, class Enter, class Leave, class Visit>
    void for_slots(Skip skip, Enter enter, Leave leave, Visit visit) {
        const SpanGraph& graph = owner_.graph_;
        state_ = full_.data();
        for (Index a = first_; a < end_; ++a) {
            if (skip(a)) {
                state_ += graph.edges(a);
                continue;
            }
            vectorised([&] {
                roster_.through(
                    graph.of(a), graph.length(a),
                    [&](Index c, Index i) { contract_[i] = c, enter(c, i); },
                    [&](Index c, Index i, Index last) {
                        contract_[i] = contract_[last], leave(c, i, last);
                    },
                    [&](Index t) {
                        slot_ = graph.slot_start[a] + t;
                        supply_ = market_.supply[slot_] * owner_.scale_;
                        visit(slot_);
                        state_ += roster_.size();
                    });
            });
            owner_.control_.tick(count(graph.of(a)) * Offset{graph.length(a)});
        }
    }

    // The offers of the last scan that carry any of `flow`, each with what it carries.
    std::vector<Offer> take_chosen() {
        std::vector<Offer> chosen;
        for (Offer offer : flow.empty() ? View<Offer>{} : offers_) {
            offer.amount = std::min(offer.amount, flow[offer.arc]);
            if (offer.amount == 0) continue;
            flow[offer.arc] -= offer.amount;
            chosen.push_back(offer);
        }
        flow.clear();
        return chosen;
    }

    [[nodiscard]] double ideal(Index i) const {
        return market_.ideal_share[contract_[i]] * supply_;
    }
    [[nodiscard]] Amount at_break(Index i, Index k) const {
        return static_cast<Amount>(
            std::min(ideal(i) * steps_.breaks[k], static_cast<double>(kEndless)));
    }

    void add(Index i, Amount amount) {
        Index k = state_[i];
        amount += at_break(i, k) + part_[i];
        BALLOC_CHECK(amount >= 0);
        while (at_break(i, k) > amount) --k;
        while (k + 1 < pieces_ && at_break(i, k + 1) <= amount) ++k;
        state_[i] = static_cast<std::uint8_t>(k), part_[i] = amount - at_break(i, k);
        touched_.push_back(i);
    }
    void change(Index place, Amount amount) {
        if (place == kNone) {
            owner_.room_[slot_] += amount;
        } else {
            add(place, amount);
        }
    }

    void store_parts() {
        for (const Index i : touched_) {
            if (part_[i] > 0) parts_.push_back({slot_, i, std::exchange(part_[i], 0)});
        }
        touched_.clear();
    }

    void rank_edges(const Quotes& quotes) {
        const Index size = roster_.size();
        Index *held = edges_.held.data(), *wanted = edges_.wanted.data();
        edges_.padded = (size + kGroup - 1) & -kGroup;
        if (pieces_ == 2) {
            rank_two_pieces(size, state_, first_rank_.data(), edges_.last.data(), held, wanted);
        } else {
            std::fill_n(held + size, kGroup, RankedEdges::kNoHolder);
            std::fill_n(wanted + size, kGroup, RankedEdges::kNoWanter);
            for (Index i = 0; i < size; ++i) {
                const Index bid = contract_[i] * pieces_ + state_[i];
                wanted[i] = quotes.rank[bid];
                held[i] = state_[i] > 0 ? quotes.rank[bid - 1] : RankedEdges::kNoHolder;
            }
        }
        for (const Index i : touched_) held[i] = part_[i] > 0 ? wanted[i] : held[i];
    }
    // In masks, so that it vectorises. All bits of kNoWanter are set.
    static void rank_two_pieces(Index size, const std::uint8_t* __restrict full,
                                const Index* __restrict first, const Index* __restrict last,
                                Index* __restrict held, Index* __restrict wanted) {
        const Index padded = (size + kGroup - 1) & -kGroup;
        for (Index i = 0; i < padded; ++i) wanted[i] = full[i];
        for (Index i = 0; i < padded; ++i) {
            const Index is_full = -Index{wanted[i] != 0}, is_edge = -Index{i < size};
            held[i] =
                (first[i] & is_full & is_edge) | (RankedEdges::kNoHolder & ~(is_full & is_edge));
            wanted[i] = (last[i] & is_full) | (first[i] & ~is_full) | ~is_edge;
        }
    }

    PieceHoldings& owner_;
    const Market& market_;
    const Steps& steps_;
    Index pieces_, first_, end_;
    Buffer<std::uint8_t> full_;  // by slot, and then by place in the roster
    std::vector<Part> parts_;
    std::vector<Offer> offers_;
    ArcTable table_;

    // The node in hand. The arrays are by place in the roster.
    Index slot_ = 0;
    double supply_ = 0;  // in units of Amount
    Roster roster_;
    std::vector<Index> contract_, first_rank_;
    RankedEdges edges_;
    std::uint8_t* state_ = nullptr;  // within full_
    std::vector<Amount> part_;
    std::vector<Index> touched_;  // the places that may have a part
};

PieceHoldings::PieceHoldings(const SpanGraph& graph, const Market& market, const Steps& steps,
                             double resolution, const SmoothedPrices& start, Control& control)
    : graph_(graph),
      market_(market),
      steps_(steps),
      resolution_(resolution),
      control_(control),
      demand_(graph.contracts),
      surplus_(graph.contracts),
      degree_(graph.contracts),
      room_(graph.slots()) {
    for (const Span& span : graph.spans) degree_[span.contract] += span.size();
    // The flow solver's 64 bits must hold a few times all supply and demand.
    constexpr int kAmountBits = 57;
    double volume = std::accumulate(market.supply.begin(), market.supply.end(), 0.0);
    for (Index c = 0; c < graph.contracts; ++c)
        volume += market.ideal_share[c] > 0 ? market.demand[c] : 0.0;
    scale_ = std::ldexp(1.0, kAmountBits - std::ilogb(volume) - 1);

    // Each lane finds most of the arcs again, so they are few.
    constexpr Index kMostLanes = 8;
    const std::vector<Index> cuts = split_audiences(graph, kMostLanes);
    lanes_.resize(cuts.size() - 1);
    std::vector<std::vector<Amount>> totals(lanes_.size());
    control.parallel(count(lanes_), [&](Index k) {
        totals[k].resize(2 * demand_.size());
        lanes_[k] = std::make_unique<Lane>(*this, cuts[k], cuts[k + 1]);
        lanes_[k]->round_off(start, totals[k].data(), totals[k].data() + demand_.size());
    });
    for (const std::vector<Amount>& lane : totals) {
        for (Index c = 0; c < graph.contracts; ++c)
            demand_[c] += lane[c], surplus_[c] += lane[graph.contracts + c] - lane[c];
    }
}

PieceHoldings::~PieceHoldings() = default;

std::vector<ExchangeArc> PieceHoldings::scan(const Quotes& quotes) {
    control_.parallel(count(lanes_), [&](Index k) { lanes_[k]->scan(quotes); });
    ArcTable merged;
    for (const auto& lane : lanes_) {
        lane->merged_arc.clear();
        for (const ExchangeArc& arc : lane->arcs()) lane->merged_arc.push_back(merged.add(arc));
    }
    return std::move(merged.arcs());
}

void PieceHoldings::exchange(View<ExchangeArc> arcs, View<Amount> flow) {
    for (Index e = 0; e < count(arcs); ++e) {
        if (arcs[e].tail < graph_.contracts) surplus_[arcs[e].tail] -= flow[e];
        if (arcs[e].head < graph_.contracts) surplus_[arcs[e].head] += flow[e];
    }
    std::vector<Amount> left(flow.begin(), flow.end());
    for (const auto& lane : lanes_) {
        for (Index e = 0; e < count(lane->merged_arc); ++e) {
            Amount& rest = left[lane->merged_arc[e]];
            lane->flow.push_back(std::min(rest, lane->arcs()[e].capacity));
            rest -= lane->flow.back();
        }
    }
}

}  // namespace balloc
