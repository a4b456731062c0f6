// The other step of the primal-dual method: push-relabel (Goldberg and Tarjan, 1988) on the tight
// arcs.
//
// A push goes from a taker through a giver to another taker (Ahuja, Orlin, Stein and Tarjan, 1994).
// So no vertex ever holds more than its own edges have carried, and a small one keeps its digits
// beside a large one. Sweeps go from high labels to low, and excesses that meet travel on as one.
// Once no vertex has some label, all above that gap are cut off from the sinks and are left alone.
#pragma once

#include "core/check.hpp"
#include "solvers/linear/residual_graph.hpp"

namespace balloc {

template <class Residual>
class TightFlow {
    using Price = typename Residual::Price;

  public:
    TightFlow(Residual& graph, Control& control)
        : graph_(graph), control_(control), current_(graph.vertices), queued_(graph.vertices) {}

    // Starts from fresh labels, and begins no sweep after `most_work` arcs. Returns whether no
    // source is left.
    bool run(Offset most_work) {
        census_.clear();
        for (const Index v : graph_.members) {
            current_[v] = 0;
            count_label(graph_.label[v]);
        }
        gap_ = kNoPath, work_ = 0;
        do {
            exhausted_ = !sweep();
        } while (!exhausted_ && work_ < most_work);
        return std::ranges::none_of(graph_.sources, [&](Index v) { return graph_.is_source(v); });
    }

    // After a run: the vertices from this label up have no tight path to a sink.
    [[nodiscard]] Index gap() const { return gap_; }
    // Whether the last run left only sources that are above the gap.
    [[nodiscard]] bool exhausted() const { return exhausted_; }
    // Of the last run, in arcs.
    [[nodiscard]] Offset work() const { return work_; }

  private:
    static constexpr Offset kArcsPerPush = 8;  // the work of a push or a relabelling

    void count_label(Index label) {
        if (label == kNoPath) return;
        if (label >= count(census_)) census_.resize(label + 1), layers_.resize(census_.size());
        ++census_[label];
    }

    // Returns whether any source could be discharged.
    bool sweep() {
        std::swap(layer_, graph_.sources);
        graph_.sources.clear();
        sweep_at_ = count(census_);
        for (const Index v : layer_) queued_[v] = 0;
        for (const Index v : layer_) activate(v);
        work_ += sweep_at_ + count(graph_.sources);
        bool discharged = false;
        while (--sweep_at_ >= 0) {
            layer_.clear();
            std::swap(layer_, layers_[sweep_at_]);
            for (const Index v : graph_.distinct(layer_)) discharge(v);
            discharged |= !layer_.empty();
        }
        return discharged;
    }

    // A vertex that the sweep has passed waits for the next one.
    void activate(Index v) {
        if (queued_[v] != 0 || !graph_.is_source(v)) return;
        queued_[v] = 1;
        const Index label = graph_.label[v];
        (label < std::min(sweep_at_, gap_) ? layers_[label] : graph_.sources).push_back(v);
    }

    // Pushes all of a vertex's excess, or as much as one rise of its label allows.
    void discharge(Index v) {
        const Offset before = work_;
        for (int pass = 0; pass < 2 && graph_.is_source(v) && graph_.label[v] < gap_; ++pass) {
            double& excess = graph_.balance[v].excess;
            excess -= graph_.is_taker(v) ? push<true>(v, excess) : push<false>(v, excess);
        }
        queued_[v] = 0;
        activate(v);
        control_.tick(work_ - before);
    }

    // Sends `amount` from v to lower labels, and returns what it sent. If that is less, it relabels
    // v.
    template <bool Taker>
    double push(Index v, double amount) {
        const typename Residual::template Arcs<Taker> arcs(graph_, v);
        const Index *labels = graph_.label.data(), label = labels[v], first = current_[v];
        const Price *prices = graph_.price.data(), price = prices[v];
        // A neighbour's label, or kNoPath if the arc to it is not tight. It has no branch.
        const auto label_across = [&](Index i) {
            const Index w = arcs.neighbour(i);
            BALLOC_CHECK(price - prices[w] <= -arcs.template tight_difference<true>(i));
            const bool tight = prices[w] - price == arcs.template tight_difference<true>(i);
            return labels[w] | (kNoPath & -static_cast<Index>(!tight));
        };
        Index i = first, lowest = kNoPath;
        double total = 0, rest = amount;
        while (true) {
            for (Index other = 0; i < arcs.size() && (other = label_across(i)) >= label; ++i)
                lowest = std::min(lowest, other);
            if (i == arcs.size()) break;
            const auto residual = arcs.residual(i);
            const double offered = std::min(rest, residual.most);
            const double sent = Taker ? pass_through(arcs.neighbour(i), offered)
                                      : receive(arcs.neighbour(i), offered);
            arcs.send(i, sent, residual);
            work_ += kArcsPerPush;
            total += sent;
            if ((rest -= sent) > 0) continue;
            work_ += i - std::exchange(current_[v], i);
            return amount;
        }
        for (i = 0; i < first; ++i) lowest = std::min(lowest, label_across(i));
        relabel(v, lowest);
        work_ += arcs.size() + kArcsPerPush;
        return total;
    }

    // A taker accepts any amount.
    double receive(Index v, double amount) {
        graph_.balance[v].excess += amount;
        activate(v);
        return amount;
    }

    // Returns the part of `amount` that a giver can keep or send on.
    double pass_through(Index v, double amount) {
        auto& balance = graph_.balance[v];
        const double room =
            balance.tolerated == kInfinity ? kInfinity : std::max(-balance.excess, 0.0);
        const double kept = std::min(amount, room);
        balance.excess += kept;
        if (kept == amount) return amount;
        const double sent = push<false>(v, amount - kept);
        return sent == amount - kept ? amount : kept + sent;
    }

    // `lowest` is the least label across v's tight arcs.
    void relabel(Index v, Index lowest) {
        Index& label = graph_.label[v];
        BALLOC_CHECK(census_[label] > 0);
        if (--census_[label] == 0) gap_ = std::min(gap_, label);
        const Index below = std::max(lowest, label);
        label = below < std::min(graph_.vertices, gap_) ? below + 1 : kNoPath;
        count_label(label);
        current_[v] = 0;
    }

    Residual& graph_;
    Control& control_;
    Buffer<Index> current_;  // by vertex: no arc before this one leads to a lower label
    std::vector<std::uint8_t> queued_;
    std::vector<Index> census_;               // by label: the vertices that have it
    std::vector<std::vector<Index>> layers_;  // by label: the sources that the sweep will reach
    std::vector<Index> layer_;
    Index sweep_at_ = 0, gap_ = kNoPath;
    Offset work_ = 0;
    bool exhausted_ = false;
};

}  // namespace balloc
