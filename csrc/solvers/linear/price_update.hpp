// One step of the primal-dual method: Dijkstra's search, backwards from the sinks, which raises
// each price by its distance in reduced costs. Every source then has a tight path to a sink.
//
// Most arcs have length zero, so each distance is searched breadth first, and the layers become the
// labels for push-relabel. The search stops at the last source; all vertices beyond rise as much.
//
// A flow step often ends with its sources in a small set that is cut off from the sinks. A local
// update searches that set alone, and treats all other vertices as if they were at distance zero.
#pragma once

#include <tuple>

#include "core/check.hpp"
#include "core/radix_heap.hpp"
#include "solvers/linear/residual_graph.hpp"

namespace balloc {

template <class Residual>
class PriceUpdate {
    using Price = typename Residual::Price;
    static constexpr bool kContractsTake = Residual::kContractsTake;

  public:
    PriceUpdate(Residual& graph, Control& control)
        : graph_(graph),
          control_(control),
          raised_(graph.vertices),
          offered_label_(graph.vertices),
          contract_lowered_(graph.first_node) {}

    // Raises no price by more than `most`, and returns whether every source has a tight path then.
    bool run(Price most) {
        begin(most);
        for (const Index v : graph_.members) {
            unsettle(v);
            if (graph_.is_sink(v)) layer_.push_back(v);
        }
        unsettled_arcs_ = graph_.rows.edges();
        return search(graph_.members);
    }

    // The same for the vertices whose label is at least `gap`. The others keep price and label, so
    // a source's tight path may lead only to one of them.
    bool run_locally(Price most, Index gap) {
        begin(most);
        cut_off_.clear();
        for (const Index v : graph_.members) {
            raised_[v] = graph_.price[v];
            if (graph_.label[v] >= gap) {
                cut_off_.push_back(v);
            } else if (graph_.is_source(v)) {
                graph_.sources.push_back(v);
            }
        }
        for (const Index v : cut_off_) unsettle(v);
        unsettled_arcs_ = 0;
        for (const Index v : cut_off_) {
            graph_.is_taker(v) ? leave_the_set<true>(v) : leave_the_set<false>(v);
            if (v < graph_.first_node) unsettled_arcs_ += graph_.degree(v);
            if (raised_[v] == graph_.price[v]) wait_in_layer(v);
        }
        return search(cut_off_);
    }

    // About the work of run_locally(), in arcs.
    [[nodiscard]] Offset local_work(Index gap) const {
        Offset work = count(graph_.members);
        for (const Index v : graph_.members)
            work += graph_.label[v] >= gap ? 2 * (graph_.degree(v) + kArcsPerVertex) : 0;
        return work;
    }

    // Between the largest rise of a price so far and the smallest.
    [[nodiscard]] Price spread() const { return spread_; }
    // Of the last run, in arcs.
    [[nodiscard]] Offset work() const { return work_; }

  private:
    // A vertex costs as much as so many arcs. An arc that its node offers costs as much as so many
    // that a contract reads for itself, which needs no branch and runs on all threads.
    static constexpr Offset kArcsPerVertex = 8, kArcsPerNodeEntry = 3;

    void begin(Price most) {
        heap_.clear();
        layer_.clear();
        graph_.sources.clear();
        most_ = most, distance_ = Price{0};
        label_ = 0, last_label_ = kNone, sources_left_ = 0;
        work_ = count(graph_.members);
    }

    void unsettle(Index v) {
        raised_[v] = graph_.is_sink(v) ? graph_.price[v] : graph_.highest_price(v);
        graph_.label[v] = kNoPath, offered_label_[v] = 0;
        if (graph_.is_source(v)) graph_.sources.push_back(v), ++sources_left_;
    }

    // Gives v its best arc to a vertex that has a label.
    template <bool Taker>
    void leave_the_set(Index v) {
        const typename Residual::template Arcs<Taker> arcs(graph_, v);
        std::pair best{raised_[v], Index{0}};
        for (Index i = 0; i < arcs.size(); ++i) {
            const Index w = arcs.neighbour(i);
            const Price offer = graph_.price[w] - arcs.template tight_difference<true>(i);
            if (offer <= best.first && graph_.label[w] != kNoPath)
                best = std::min(best, {offer, graph_.label[w] + 1});
        }
        std::tie(raised_[v], offered_label_[v]) = best;
        work_ += arcs.size() + kArcsPerVertex;
    }

    bool search(View<Index> unsettled) {
        settle_distance();
        // Many vertices are lowered several times at distance zero, so the heap is filled only now.
        for (Index k = 0; k < count(unsettled) && sources_left_ > 0; ++k) enqueue(unsettled[k]);
        while (sources_left_ > 0 && take_nearest()) settle_distance();
        const bool reached = sources_left_ == 0;
        raise_prices(reached ? distance_ : most_, reached ? label_ + 1 : kNoPath);
        return reached;
    }

    void wait_in_layer(Index v) {
        const Index label = offered_label_[v];
        if (label >= count(waiting_)) waiting_.resize(label + 1);
        waiting_[label].push_back(v);
        label_ = std::min(label_, label), last_label_ = std::max(last_label_, label);
    }

    void enqueue(Index v) {
        const Price distance = raised_[v] - graph_.price[v];
        if (distance > distance_ && distance <= most_) heap_.push(distance, v);
    }

    // Goes on to the next distance, whose vertices wait in layers by the labels offered to them.
    bool take_nearest() {
        heap_.take_least(nearest_);
        if (nearest_.empty()) return false;
        distance_ = nearest_[0].key;
        label_ = kNoPath, last_label_ = kNone;
        for (const auto& [key, v] : nearest_) {
            if (raised_[v] - graph_.price[v] == distance_) wait_in_layer(v);
        }
        return true;
    }

    void settle_distance() {
        for (; !layer_.empty() || label_ <= last_label_; ++label_) {
            if (label_ <= last_label_) {
                layer_.insert(layer_.end(), waiting_[label_].begin(), waiting_[label_].end());
                waiting_[label_].clear();
            }
            Offset node_entries = 0;
            for (const Index v : layer_) {
                graph_.label[v] = label_;
                sources_left_ -= static_cast<Index>(graph_.is_source(v));
                if (v < graph_.first_node) unsettled_arcs_ -= graph_.degree(v);
                if (v >= graph_.first_node) node_entries += graph_.degree(v) + kArcsPerVertex;
            }
            if (sources_left_ == 0) break;
            advance_layer(kArcsPerNodeEntry * node_entries > unsettled_arcs_ + graph_.first_node);
        }
        for (Index k = label_; k <= last_label_; ++k) waiting_[k].clear();
    }

    // After a layer with many nodes it is cheaper that each unsettled contract reads its own row
    // (Beamer, Asanović and Patterson, 2012).
    void advance_layer(bool bottom_up) {
        constexpr Offset kManyArcs = 24;  // of a node, on average
        const bool busy_nodes = graph_.rows.edges() > kManyArcs * graph_.columns.rows();
        Offset lowered = bottom_up ? scan_unsettled_contracts() : 0;
        for (const Index v : layer_) {
            if (v < graph_.first_node) {
                lowered = busy_nodes ? scan<kContractsTake, true>(v, lowered)
                                     : scan<kContractsTake, false>(v, lowered);
            } else if (!bottom_up) {
                lowered = scan<!kContractsTake, true>(v, lowered);
            }
        }
        const View<Index> next = graph_.distinct(std::span(lowered_.data(), lowered));
        layer_.resize(next.size());
        Index size = 0;
        for (const Index v : next) {
            BALLOC_CHECK(raised_[v] - graph_.price[v] >= distance_);
            offered_label_[v] = label_ + 1;
            layer_[size] = v;
            size += static_cast<Index>(raised_[v] - graph_.price[v] == distance_);
            if (distance_ > Price{0}) enqueue(v);
        }
        layer_.resize(size);
        control_.tick(lowered);
    }

    // Offers each neighbour the path through v, and appends those that gain to the first `lowered`.
    // A vertex of high degree has many offers and gains by few, so a branch is rarely missed there.
    template <bool Taker, bool RarelyGains>
    Offset scan(Index v, Offset lowered) {
        const typename Residual::template Arcs<Taker> arcs(graph_, v);
        if (lowered_.size() <= static_cast<std::size_t>(lowered + arcs.size()))
            lowered_.resize(2 * (lowered + arcs.size()) + 1);
        const Price raised_price = raised_[v];
        Price* __restrict raised = raised_.data();
        Index* __restrict out = lowered_.data() + lowered;
        for (Index i = 0; i < arcs.size(); ++i) {
            const Index w = arcs.neighbour(i);
            const Price offer = raised_price + arcs.template tight_difference<false>(i),
                        was = raised[w];
            if (RarelyGains && offer >= was) continue;
            raised[w] = std::min(offer, was);
            *out = w;
            out += static_cast<Index>(offer < was);
        }
        work_ += arcs.size() + kArcsPerVertex;
        return out - lowered_.data();
    }

    // Lists the contracts that gain, and returns their number.
    Offset scan_unsettled_contracts() {
        for_rows(graph_.rows, control_, [&](Index first, Index end) {
            for (Index c = first; c < end; ++c) {
                if (graph_.label[c] != kNoPath) continue;
                const Price best = best_offer(c);
                contract_lowered_[c] = static_cast<std::uint8_t>(best < raised_[c]);
                raised_[c] = best;
            }
        });
        if (count(lowered_) <= graph_.first_node) lowered_.resize(graph_.first_node + 1);
        Offset lowered = 0;
        for (Index c = 0; c < graph_.first_node; ++c) {
            lowered_[lowered] = c;
            lowered += std::exchange(contract_lowered_[c], 0);
        }
        work_ += unsettled_arcs_ / kArcsPerNodeEntry;
        return lowered;
    }

    [[nodiscard]] Price best_offer(Index c) const {
        constexpr Index kArcsBetweenTests = 32;
        const typename Residual::template Arcs<kContractsTake> arcs(graph_, c);
        const Price *raised = raised_.data(), unbeatable = graph_.price[c] + distance_;
        Price best = raised[c];
        for (Index i = 0; i < arcs.size() && best > unbeatable;) {
            for (const Index end = i + std::min(kArcsBetweenTests, arcs.size() - i); i < end; ++i) {
                const Price offer =
                    raised[arcs.neighbour(i)] - arcs.template tight_difference<true>(i);
                best = std::min(best, offer);
            }
        }
        return best;
    }

    // A vertex that the search has not settled rises by `distance`, and gets `label`.
    void raise_prices(Price distance, Index label) {
        Price least =
            count(graph_.members) == graph_.vertices ? graph_.flow.costs.kNever : Price{0};
        Price most{0};
        for (const Index v : graph_.members) {
            if (graph_.label[v] == kNoPath) graph_.label[v] = label;
            const Price price = graph_.price[v] = std::min(raised_[v], graph_.price[v] + distance);
            if (price >= graph_.highest_price(v)) graph_.balance[v].tolerated = kInfinity;
            const Price rise = price - graph_.first_price(v);
            least = std::min(least, rise), most = std::max(most, rise);
        }
        spread_ = most - least;
    }

    Residual& graph_;
    Control& control_;
    Buffer<Price> raised_;  // a vertex's price plus the length of its best path so far
    Buffer<Index> offered_label_, lowered_;
    std::vector<std::uint8_t> contract_lowered_;
    RadixHeap<Price> heap_;
    std::vector<typename RadixHeap<Price>::Entry> nearest_;
    std::vector<std::vector<Index>> waiting_;
    std::vector<Index> layer_, cut_off_;

    Price most_{0}, distance_{0}, spread_{0};
    Index label_ = 0, last_label_ = kNone, sources_left_ = 0;
    Offset unsettled_arcs_ = 0, work_ = 0;
};

}  // namespace balloc
