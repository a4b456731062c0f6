// Sifting (Bixby and others, 1992): on a dense network the simplex prices a small working set of
// arcs, and a pass over all of them adds the most promising until none can lower the cost.
#pragma once

#include <algorithm>

#include "core/random.hpp"
#include "solvers/mincost/network_simplex.hpp"

namespace balloc {

template <class Number>
class Sifting {
  public:
    Sifting(const LinearFlow<Number>& problem, Control& control)
        : problem_(problem), graph_(problem.graph), control_(control), chosen_(graph_.arcs()) {}

    // Below three times the first working set, the passes cost more than the small set saves.
    [[nodiscard]] static bool suits(const Digraph<Number>& graph) {
        return graph.arcs() > 3 * (kCheapArcs + kRandomArcs) * Offset{graph.vertices()};
    }

    // The arcs that are cheapest beside the others at their ends, and a random sample of the rest.
    // The sample is a coarse copy of the problem, which shows where flow must travel far.
    [[nodiscard]] Buffer<Index> first_arcs() {
        std::vector<Number> least_out(graph_.vertices(), problem_.path_limit), least_in = least_out;
        for_each_arc([&](Index e, Index tail, Index head) {
            const Number cost = problem_.cost[e];
            if (cost < least_out[tail]) least_out[tail] = cost;
            if (cost < least_in[head]) least_in[head] = cost;
        });
        const auto extra_cost = [&](Index e) {
            return problem_.cost[e] - std::max(least_out[graph_.tail[e]], least_in[graph_.head[e]]);
        };
        Random random(0);
        std::vector<Index> sample(kRandomArcs * graph_.vertices());
        for (Index& e : sample) e = static_cast<Index>(random.uniform() * graph_.arcs());
        std::vector<Number> extras(sample.size());
        std::ranges::transform(sample, extras.begin(), extra_cost);
        const Offset cheap = kCheapArcs * Offset{graph_.vertices()};
        const auto quantile = extras.begin() + cheap * count(extras) / graph_.arcs();
        std::ranges::nth_element(extras, quantile);

        Buffer<Index> arcs;
        for_each_arc([&, threshold = *quantile](Index e, Index /*tail*/, Index /*head*/) {
            if (const Number extra = extra_cost(e); extra < threshold || extra == 0) {
                if (extra < threshold || count(arcs) < cheap) choose(e, arcs);
            }
        });
        for (const Index e : sample) choose(e, arcs);
        return arcs;
    }

    // The steepest new arc at each vertex under the problem's potentials.
    [[nodiscard]] Buffer<Index> more_arcs() {
        const bool take_all = ++rounds_ > kSelectiveRounds;
        const Number* potential = problem_.potential.data();
        std::vector<Number> least_at(graph_.vertices(), 0);
        Number* least = least_at.data();
        const Number* cost = problem_.cost.data();
        std::vector<Index> best(graph_.vertices(), kNone);
        Buffer<Index> arcs;
        for_each_arc([&, cost, potential, least](Index e, Index tail, Index head) {
            const Number reduced = cost[e] + potential[tail] - potential[head];
            if (reduced >= std::max(least[tail], least[head])) [[likely]]
                return;
            if (chosen_[e] || !problem_.may_enter(e)) return;
            if (take_all) return choose(e, arcs);
            for (const Index v : {tail, head}) {
                if (reduced >= least[v]) continue;
                least[v] = reduced;
                best[v] = e;
            }
        });
        for (const Index e : best) {
            if (e != kNone) choose(e, arcs);
        }
        return arcs;
    }

  private:
    // The first working set, in arcs a vertex. A basis needs one, and fewer than about five leave
    // so many vertices short that the first solve is wasted.
    static constexpr Index kCheapArcs = 6, kRandomArcs = 2;

    // Transport problems end well within this many rounds. One that goes on has many full arcs in
    // its optimum, and would find them too slowly at one a vertex.
    static constexpr int kSelectiveRounds = 64;

    template <class Visit>
    void for_each_arc(Visit visit) {
        const Index *tail = graph_.tail.data(), *head = graph_.head.data();
        for (Index first = 0; first < graph_.arcs(); first += kArcsPerPoll) {
            const Index end = std::min(first + kArcsPerPoll, graph_.arcs());
            for (Index e = first; e < end; ++e) visit(e, tail[e], head[e]);
            control_.poll();
        }
    }

    void choose(Index e, Buffer<Index>& arcs) {
        if (problem_.may_enter(e) && !std::exchange(chosen_[e], 1)) arcs.push_back(e);
    }

    const LinearFlow<Number>& problem_;
    const Digraph<Number>& graph_;
    Control& control_;
    std::vector<std::uint8_t> chosen_;
    int rounds_ = 0;
};

}  // namespace balloc
