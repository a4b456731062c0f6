// The residual network of one phase of cost scaling, on a chosen set of arcs.
//
// Costs here are reduced costs, rounded to Units of a small part of epsilon, and prices start at
// zero. So a phase runs on 64-bit integers, whatever numbers the problem has.
#pragma once

#include <algorithm>
#include <numeric>

#include "core/check.hpp"
#include "core/control.hpp"
#include "solvers/maxflow/digraph.hpp"

namespace balloc {

using Units = std::int64_t;

// Reduced costs are cut off here. A phase gives up before its prices could feel that.
inline constexpr Units kMostUnits = Units{1} << 52;

// The costs of one unit more and of one unit less on an arc. Convexity makes more + less >= 0.
template <class Price>
struct Margins {
    Price more, less;
};

// Phase provides kLinear and margins(arc, flow) in Units. Unless it is linear, it also has
// step(arc, flow, tension, forwards): how far the flow can move before it stops being admissible.
template <class Flow, class Phase>
class Residual {
  public:
    static constexpr Units kClosed = Units{1} << 60;   // the cost of an arc without room
    static constexpr Units kLowest = -kMostUnits / 4;  // the least price of a phase

    // One direction of an arc. `reverse_cost` repeats its reverse's cost, which saves a cache miss.
    struct Arc {
        Index head, reverse;
        Units cost, reverse_cost;
        Flow room;
    };

    Residual(Digraph<Flow>& graph, const Phase& phase, Control& control)
        : graph_(graph), phase_(phase), control_(control), excess_(graph.excess()) {}

    std::vector<Units> price;  // never above zero

    // Takes these arcs, none of them a loop.
    void load(View<Index> chosen) {
        const Index n = graph_.vertices();
        price.assign(n, 0);
        start_.assign(n + 2, 0);
        for (const Index e : chosen) {
            ++start_[graph_.tail[e] + 2];
            ++start_[graph_.head[e] + 2];
        }
        std::partial_sum(start_.begin(), start_.end(), start_.begin());
        arcs_.clear();
        arcs_.resize(2 * chosen.size());
        origin_.resize(2 * chosen.size());
        for (const Index e : chosen) {
            const Index tail = graph_.tail[e], head = graph_.head[e];
            const Index a = start_[tail + 1]++, b = start_[head + 1]++;
            const Flow flow = graph_.flow[e], room = graph_.capacity[e] - flow;
            const auto [more, less] = open_margins(e, flow, room);
            arcs_[a] = {head, b, more, less, room};
            arcs_[b] = {tail, a, less, more, flow};
            origin_[a] = e;
            origin_[b] = ~e;
            control_.tick();
        }
    }

    // Writes the flow back to the graph.
    void store() {
        for (Index a = 0; a < count(arcs_); ++a) {
            if (origin_[a] < 0) graph_.flow[~origin_[a]] = arcs_[a].room;
        }
        BALLOC_CHECK(excess_ == graph_.excess());
    }

    [[nodiscard]] View<Arc> arcs_of(Index v) const {
        return {arcs_.data() + start_[v], arcs_.data() + start_[v + 1]};
    }
    [[nodiscard]] Units reduced(Index tail, const Arc& arc) const {
        return arc.cost + price[tail] - price[arc.head];
    }

    void push(Index tail, Index a, Flow amount) {
        Arc &arc = arcs_[a], &reverse = arcs_[arc.reverse];
        BALLOC_CHECK(amount > 0 && amount <= arc.room);
        arc.room -= amount;
        reverse.room += amount;
        excess_[tail] -= amount;
        excess_[arc.head] += amount;
        if constexpr (Phase::kLinear) {
            reverse.cost = arc.reverse_cost = -arc.cost;
            reverse.reverse_cost = arc.cost = arc.room > 0 ? arc.cost : kClosed;
        } else {
            const Index e = origin_[a];
            Arc &along = e < 0 ? reverse : arc, &against = e < 0 ? arc : reverse;
            const auto [more, less] = open_margins(e < 0 ? ~e : e, against.room, along.room);
            along.cost = against.reverse_cost = more;
            along.reverse_cost = against.cost = less;
        }
    }

  protected:
    [[nodiscard]] Margins<Units> open_margins(Index e, Flow flow, Flow room) const {
        const auto [more, less] = phase_.margins(e, flow);
        return {room > 0 ? more : kClosed, flow > 0 ? less : kClosed};
    }

    // How much an admissible arc takes.
    [[nodiscard]] Flow admitted(Index tail, Index a) const {
        const Arc& arc = arcs_[a];
        if constexpr (Phase::kLinear) {
            return arc.room;
        } else {
            const Units tension = price[arc.head] - price[tail];
            const Index e = origin_[a];
            const Flow step = e < 0 ? phase_.step(~e, arc.room, -tension, false)
                                    : phase_.step(e, arcs_[arc.reverse].room, tension, true);
            return std::clamp(step, Flow{1}, arc.room);
        }
    }

    Digraph<Flow>& graph_;
    const Phase& phase_;
    Control& control_;
    std::vector<Flow> excess_;
    std::vector<Index> start_;
    Buffer<Arc> arcs_;
    Buffer<Index> origin_;  // the graph's arc, or its complement for the backward direction
};

}  // namespace balloc
