// One phase of cost scaling: makes a flow feasible and epsilon-optimal on a chosen set of arcs.
//
// An arc is admissible if it has room and a negative reduced cost. Invariants after saturate():
// no arc with room has a reduced cost below -epsilon, and the admissible arcs form no cycle.
// Heuristics: partial augmentation (Goldberg, 2008), and global price updates and price refinement
// (Goldberg, 1997).
#pragma once

#include <algorithm>
#include <array>
#include <numeric>

#include "core/vertex_queue.hpp"
#include "solvers/mincost/residual.hpp"

namespace balloc {

enum class PhaseEnd {
    feasible,
    no_path,   // some excess can reach no deficit
    too_fine,  // prices must move too far for this epsilon
    stopped
};

template <class Flow, class Phase>
class PushRelabel : public Residual<Flow, Phase> {
    using Base = Residual<Flow, Phase>;

  public:
    using Base::Base, Base::price, Base::arcs_of, Base::reduced, Base::push, Base::kLowest;

    // Starts a phase with epsilon = 2^bits Units.
    void load(View<Index> chosen, int bits) {
        Base::load(chosen);
        bits_ = bits;
        work_ = 0;
    }

    // The arcs and vertices that this phase has visited.
    [[nodiscard]] Offset work() const { return work_; }

    // Looks for prices under which the flow is epsilon-optimal as it is, by the passes of Goldberg
    // and Radzik (1993). A cycle of admissible arcs ends the search.
    bool refine_prices() {
        std::vector<Index> changed(graph_.vertices()), order;
        std::iota(changed.begin(), changed.end(), 0);
        for (int pass = 0; pass < kRefinementPasses && sort_admissible(changed, order); ++pass) {
            if (order.empty()) return true;
            changed.clear();
            for (auto v = order.rbegin(); v != order.rend(); ++v) {
                for (const Arc& arc : arcs_of(*v)) {
                    const Units most = price[*v] + arc.cost + epsilon();
                    if (price[arc.head] <= most) continue;
                    price[arc.head] = std::max(most, kLowest);
                    changed.push_back(arc.head);
                }
            }
        }
        std::ranges::fill(price, 0);
        return false;
    }

    // Moves all excess to the deficits, unless that takes more than `update_limit` price updates.
    PhaseEnd discharge(Offset update_limit) {
        VertexQueue active(graph_.vertices());
        saturate();
        for (Index v = 0; v < graph_.vertices(); ++v) {
            if (excess_[v] > 0) active.push(v);
        }
        current_ = start_;
        relabel_budget_ = 0;
        while (!active.empty()) {
            const Index source = active.pop();
            while (excess_[source] > 0) {
                if (relabel_budget_ <= 0) {
                    if (!update_prices()) return PhaseEnd::no_path;
                    if (--update_limit < 0) return PhaseEnd::too_fine;
                }
                const Offset before = relabel_budget_;
                if (!augment(source, active))
                    return update_prices() ? PhaseEnd::too_fine : PhaseEnd::no_path;
                spend(before - relabel_budget_ + 2 * kVertexWork);
                if (control_.stopped()) return PhaseEnd::stopped;
            }
        }
        check_epsilon_optimal();
        return PhaseEnd::feasible;
    }

  private:
    using Base::admitted, Base::arcs_, Base::control_, Base::excess_, Base::graph_, Base::kClosed,
        Base::start_;
    using Arc = typename Base::Arc;

    // Flow moves this many arcs at a time, which spares most of the pushes that would come straight
    // back. Longer paths are found in vain too often.
    static constexpr int kPathLength = 4;

    // Price refinement that has not succeeded after this many passes rarely does.
    static constexpr int kRefinementPasses = 12;

    // A price update tells distances apart up to about 4n epsilons, beyond which few vertices lie,
    // and never so far that a rank could overflow.
    static constexpr Index kRanksPerVertex = 4, kFewestRanks = 64, kMostRanks = 1 << 28;

    void spend(Offset work) {
        work_ += work;
        control_.tick(work);
    }

    void check_epsilon_optimal() const {
        if constexpr (kChecked) {
            for (Index v = 0; v < graph_.vertices(); ++v) {
                for (const Arc& arc : arcs_of(v)) BALLOC_CHECK(reduced(v, arc) >= -epsilon());
            }
        }
    }

    [[nodiscard]] Units epsilon() const { return Units{1} << bits_; }

    // Fills every admissible arc, which makes the flow 0-optimal but leaves excesses.
    void saturate() {
        for (Index v = 0; v < graph_.vertices(); ++v) {
            for (Index a = start_[v]; a < start_[v + 1]; ++a) {
                if (arcs_[a].cost < 0) push(v, a, admitted(v, a));
            }
            control_.tick(start_[v + 1] - start_[v]);
        }
    }

    // Returns an admissible arc out of v. If there is none, it lowers v's price by epsilon plus the
    // least reduced cost, or plus `most` if that is less, and returns kNone.
    Index advance(Index v, Units most) {
        const Arc* arcs = arcs_.data();
        const Units* prices = price.data();
        const Units tail_price = prices[v];
        const Index first = start_[v], end = start_[v + 1], from = current_[v];
        Units least = most - tail_price;
        Index best = first;
        const auto admissible = [&](Index a) {
            const Units cost = arcs[a].cost - prices[arcs[a].head];
            best = cost < least ? a : best;
            least = std::min(least, cost);
            return cost < -tail_price;
        };
        for (Index a = from; a < end; ++a) {
            if (admissible(a)) return current_[v] = a;
        }
        for (Index a = first; a < from; ++a) {
            if (admissible(a)) return current_[v] = a;
        }
        price[v] = -least - epsilon();
        current_[v] = best;
        relabel_budget_ -= end - first + kVertexWork;
        return kNone;
    }

    // Pushes along a short admissible path. Returns false if a price would leave its range.
    bool augment(Index source, VertexQueue& active) {
        std::array<Index, kPathLength + 1> vertex{source}, path{};
        int length = 0;
        while (length < kPathLength && excess_[vertex[length]] >= 0) {
            const Index tip = vertex[length];
            const Units before = price[tip];
            const Units most =
                length == 0 ? kMostUnits : -reduced(vertex[length - 1], arcs_[path[length - 1]]);
            if (const Index a = advance(tip, most); a != kNone) {
                path[length++] = a;
                vertex[length] = arcs_[a].head;
            } else if (price[tip] < kLowest) {
                price[tip] = before;
                return false;
            } else if (length > 0) {
                --length;
            } else if (relabel_budget_ <= 0) {
                return true;
            }
        }
        for (int k = 0; k < length; ++k) {
            push(vertex[k], path[k], std::min(excess_[vertex[k]], admitted(vertex[k], path[k])));
            if (k > 0 && excess_[vertex[k]] > 0) active.push(vertex[k]);
        }
        if (excess_[vertex[length]] > 0) active.push(vertex[length]);
        return true;
    }

    // Lowers each price by epsilon times its distance to a deficit, so that every excess has an
    // admissible path. Dial's buckets order the search. Returns false if some excess has no path.
    bool update_prices() {
        const Index n = graph_.vertices();
        const Index far =
            std::min(n, kMostRanks / kRanksPerVertex) * kRanksPerVertex + kFewestRanks;
        rank_.assign(n, far + 1);
        entries_.clear();
        bucket_.clear();
        const auto enter = [&](Index v, Index rank) {
            if (rank >= count(bucket_)) bucket_.resize(rank + 1, kNone);
            rank_[v] = rank;
            entries_.push_back({v, bucket_[rank]});
            bucket_[rank] = count(entries_) - 1;
        };
        Index waiting = 0, rank = 0;
        for (Index v = 0; v < n; ++v) {
            if (excess_[v] < 0) enter(v, 0);
            waiting += excess_[v] > 0 ? 1 : 0;
        }
        Offset work = n / 4;  // the plain passes over the vertices are cheap
        while (rank < count(bucket_)) {
            if (bucket_[rank] == kNone) {
                ++rank;
                continue;
            }
            const auto [v, next] = entries_[bucket_[rank]];
            bucket_[rank] = next;
            if (rank_[v] != rank) continue;
            if (excess_[v] > 0 && --waiting == 0) break;
            const Units head_price = price[v];
            for (const Arc& arc : arcs_of(v)) {
                const Units steps =
                    ((arc.reverse_cost + price[arc.head] - head_price) >> bits_) + 1;
                const Units offer = rank + std::max(steps, Units{0});
                const Units capped =
                    arc.reverse_cost == kClosed ? far + 1 : std::min<Units>(offer, far);
                if (capped < rank_[arc.head]) enter(arc.head, static_cast<Index>(capped));
            }
            work += start_[v + 1] - start_[v] + kVertexWork;
            spend(start_[v + 1] - start_[v] + kVertexWork);
        }
        if (waiting > 0) return false;
        for (Index v = 0; v < n; ++v) price[v] -= Units{std::min(rank_[v], rank)} << bits_;
        relabel_budget_ = work + 1;
        return true;
    }

    // Lists, heads before tails, what admissible arcs reach from those `roots` that have an arc
    // below -epsilon. Returns false on finding a cycle.
    bool sort_admissible(View<Index> roots, std::vector<Index>& order) {
        enum : Index { kUnseen, kOpen, kDone };
        rank_.assign(graph_.vertices(), kUnseen);
        current_ = start_;
        order.clear();
        std::vector<Index> stack;
        for (const Index root : roots) {
            const auto violated = [&](const Arc& arc) { return reduced(root, arc) < -epsilon(); };
            if (rank_[root] != kUnseen || std::ranges::none_of(arcs_of(root), violated)) continue;
            rank_[root] = kOpen;
            for (stack.push_back(root); !stack.empty(); control_.tick()) {
                const Index v = stack.back();
                if (current_[v] == start_[v + 1]) {
                    rank_[v] = kDone;
                    order.push_back(v);
                    stack.pop_back();
                    continue;
                }
                const Arc& arc = arcs_[current_[v]++];
                if (reduced(v, arc) >= 0 || rank_[arc.head] == kDone) continue;
                if (rank_[arc.head] == kOpen) return false;
                rank_[arc.head] = kOpen;
                stack.push_back(arc.head);
            }
        }
        return true;
    }

    struct Entry {
        Index vertex, next;
    };

    std::vector<Index> current_;
    int bits_ = 0;
    Offset work_ = 0;
    Offset relabel_budget_ =
        0;  // relabelling left until the next update: as much as the last one cost
    std::vector<Index> rank_, bucket_;
    std::vector<Entry> entries_;
};

}  // namespace balloc
