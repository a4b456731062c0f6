#include "solvers/mincost/cold_start.hpp"

#include <queue>

#include "core/int128.hpp"
#include "solvers/mincost/sifting.hpp"

namespace balloc {
namespace {

// Roughly the work of the simplex on a network that suits it.
double typical_work(double vertices, double arcs) {
    return std::sqrt(vertices) * (vertices + arcs);
}

// The simplex gives up when its work passes this many times typical_work(): the first number while
// it has met no demand, and the second, which is about what cost scaling takes on a hard network,
// once it has met all. In between the allowance follows a high power of the share met, since the
// first nine tenths are the cheap part. So a run that is slow from the start ends early.
constexpr double kFirstAllowance = 0.4, kFullAllowance = 12, kAllowancePower = 8;

// Neighbours in the input tend to be alike, so this deals the arcs out over the whole list. Each
// block of the search then holds a few arcs from each of many vertices.
Buffer<Index> interleaved(const Buffer<Index>& arcs, Index vertices) {
    const Index stride = std::max(count(arcs) / std::max(vertices, 1), 3);
    Buffer<Index> dealt(arcs.size());
    Index at = 0, round = 0;
    for (const Index e : arcs) {
        dealt[at] = e;
        if ((at += stride) >= count(arcs)) at = ++round;
    }
    return dealt;
}

// The first basis, at a penalty of zero.
template <class Number>
class ShortestPathForest {
  public:
    ShortestPathForest(const LinearFlow<Number>& problem, View<Index> arcs, Control& control)
        : basis(problem.graph.vertices()),
          problem_(problem),
          graph_(problem.graph),
          arcs_(arcs),
          distance_(graph_.vertices(), problem.path_limit),
          first_step_(graph_.vertices(), kNone) {
        list_arcs_by_head();
        search_from_demands(control);
        for (Index v = 0; v < graph_.vertices(); ++v) {
            if (basis.place[v] != kNone) continue;
            const Number supply = graph_.supply[v];
            basis.add(v, {kRoot, kNone, kUnlimited - supply, supply}, 0);
        }
    }

    Basis<Number> basis;

    // The median distance from a supply to its nearest demand.
    [[nodiscard]] Number typical_distance() const {
        std::vector<Number> distances{1};
        for (Index v = 0; v < graph_.vertices(); ++v) {
            if (graph_.supply[v] > 0 && first_step_[v] != kNone) distances.push_back(distance_[v]);
        }
        const auto median = distances.begin() + count(distances) / 2;
        std::ranges::nth_element(distances, median);
        return std::max(*median, Number{1});
    }

  private:
    static constexpr Index kRoot = SpanningTree<Number>::kRoot;
    static constexpr Number kUnlimited = Basis<Number>::kUnlimited;

    struct Inbound {
        Index tail, arc;
        Number length;  // a negative cost counts as zero, since this is only a start
    };

    void list_arcs_by_head() {
        start_.assign(graph_.vertices() + 2, 0);
        for (const Index e : arcs_) ++start_[graph_.head[e] + 2];
        std::partial_sum(start_.begin(), start_.end(), start_.begin());
        inbound_.resize(arcs_.size());
        for (Index a = 0; a < count(arcs_); ++a) {
            const Index e = arcs_[a];
            const Number length = std::max(problem_.cost[e], Number{0});
            inbound_[start_[graph_.head[e] + 1]++] = {graph_.tail[e], a, length};
        }
    }

    // Dijkstra's algorithm, backwards. Paths do not pass through supplies.
    void search_from_demands(Control& control) {
        using Entry = std::pair<Number, Index>;
        std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue;
        const auto scan = [&](Index v) {
            for (Index k = start_[v]; k < start_[v + 1]; ++k) {
                const auto& [tail, arc, length] = inbound_[k];
                if (distance_[v] + length >= distance_[tail]) continue;
                distance_[tail] = distance_[v] + length;
                first_step_[tail] = arc;
                if (graph_.supply[tail] == 0) queue.emplace(distance_[tail], tail);
            }
            control.tick(start_[v + 1] - start_[v]);
        };
        for (Index v = 0; v < graph_.vertices(); ++v) {
            if (graph_.supply[v] >= 0) continue;
            distance_[v] = 0;
            basis.add(v, {kRoot, kNone, -graph_.supply[v], kUnlimited + graph_.supply[v]}, 0);
        }
        for (Index v = 0; v < graph_.vertices(); ++v) {
            if (graph_.supply[v] < 0) scan(v);
        }
        while (!queue.empty()) {
            const auto [distance, v] = queue.top();
            queue.pop();
            if (distance > distance_[v]) continue;
            const Index e = arcs_[first_step_[v]], parent = basis.place[graph_.head[e]];
            basis.add(v, {parent, first_step_[v], graph_.capacity[e], 0},
                      basis.potentials[parent] - problem_.cost[e]);
            scan(v);
        }
    }

    const LinearFlow<Number>& problem_;
    const Digraph<Number>& graph_;
    View<Index> arcs_;
    std::vector<Index> start_;
    Buffer<Inbound> inbound_;
    std::vector<Number> distance_;
    std::vector<Index> first_step_;  // the arc that starts each vertex's shortest path
};

template <class Number>
class ColdStart {
  public:
    ColdStart(LinearFlow<Number>& problem, Basis<Number> basis, bool may_give_up, Control& control)
        : problem_(problem),
          control_(control),
          simplex_(problem, std::move(basis), control),
          may_give_up_(may_give_up),
          demand_(unmet_demand()) {}

    Outcome with_rising_penalty(View<Index> arcs, Number first_penalty) {
        simplex_.add_arcs(arcs);
        raise_penalty_to(first_penalty);
        while (optimise()) {
            if (unmet_demand() == 0 || penalty_ == problem_.path_limit) return finish(true);
            // Smaller steps save few more pivots, and each stage ends with a pass over the arcs.
            raise_penalty_to(penalty_ + penalty_ / 2 + 1);
        }
        return finish(false);
    }

    Outcome with_sifting(Buffer<Index> arcs, Sifting<Number>& sifting) {
        raise_penalty_to(problem_.path_limit);
        for (bool optimal = false; !optimal || !arcs.empty(); arcs = sifting.more_arcs()) {
            simplex_.add_arcs(arcs);
            const Offset round_end = simplex_.pivots() + kRoundPivots * simplex_.tree().size();
            optimal = optimise(static_cast<double>(round_end));
            if (!optimal && simplex_.pivots() <= round_end) return finish(false);
            simplex_.store_potentials();
        }
        return finish(true);
    }

  private:
    using Tree = SpanningTree<Number>;

    // Calls visit(top, flow) for each subtree that an artificial arc from the root still feeds.
    template <class Visit>
    void for_each_unmet(Visit visit) {
        const Tree& tree = simplex_.tree();
        for (Index v = tree.next_subtree(Tree::kRoot); v != Tree::kRoot; v = tree.next_subtree(v)) {
            // An artificial arc has all but unlimited room in its own direction.
            if (const auto branch = tree.branch(v); branch.down > branch.up) visit(v, branch.up);
        }
    }

    [[nodiscard]] Number unmet_demand() {
        Number sum = 0;
        for_each_unmet([&](Index /*top*/, Number flow) { sum += flow; });
        return sum;
    }

    void raise_penalty_to(Number wanted) {
        const Number rise = std::min(wanted, problem_.path_limit) - penalty_;
        for_each_unmet([&](Index top, Number) { simplex_.tree().shift_potentials(top, rise); });
        penalty_ += rise;
    }

    // Returns false if it was stopped, gave up, or passed the limit.
    bool optimise(double pivot_limit = kInfinity) {
        const double unit = typical_work(problem_.graph.vertices(), problem_.graph.arcs());
        while (!control_.stopped() && static_cast<double>(simplex_.pivots()) <= pivot_limit) {
            const double unmet = static_cast<double>(unmet_demand());
            const double met = demand_ > 0 ? 1 - unmet / static_cast<double>(demand_) : 1;
            const auto work = static_cast<double>(simplex_.work());
            const double allowance = kFirstAllowance + (kFullAllowance - kFirstAllowance) *
                                                           std::pow(met, kAllowancePower);
            if (may_give_up_ && work > std::max(allowance * unit, kNeverGiveUp)) return false;
            control_.report("simplex", met);
            if (simplex_.optimise(0, simplex_.arcs(), {work + kReviewEvery * unit, pivot_limit}))
                return true;
        }
        return false;
    }

    Outcome finish(bool optimal) {
        simplex_.store_potentials();
        simplex_.store_flow();
        if (!optimal) return Outcome::stopped;
        return unmet_demand() == 0 ? Outcome::solved : Outcome::infeasible;
    }

    // The pivots a vertex in a round of sifting. New arcs undo most of what longer rounds achieve.
    static constexpr Offset kRoundPivots = 3;

    // How often progress is measured, in typical_work(): a few times within the first allowance.
    static constexpr double kReviewEvery = 0.1;

    // This much work takes about a millisecond, less than setting up another method.
    static constexpr double kNeverGiveUp = 1e6;

    LinearFlow<Number>& problem_;
    Control& control_;
    NetworkSimplex<Number> simplex_;
    bool may_give_up_;
    Number demand_, penalty_ = 0;
};

}  // namespace

template <class Number>
Outcome simplex_from_cold_start(LinearFlow<Number>& problem, bool may_give_up, Control& control) {
    const Digraph<Number>& graph = problem.graph;
    const auto start = [&](View<Index> arcs) {
        ShortestPathForest<Number> forest(problem, arcs, control);
        return std::pair(std::move(forest.basis), forest.typical_distance());
    };
    if (Sifting<Number>::suits(graph)) {
        Sifting<Number> sifting(problem, control);
        Buffer<Index> arcs = interleaved(sifting.first_arcs(), graph.vertices());
        ColdStart<Number> solver(problem, start(arcs).first, may_give_up, control);
        return solver.with_sifting(std::move(arcs), sifting);
    }
    const Buffer<Index> arcs = interleaved(problem.enterable_arcs(), graph.vertices());
    auto [basis, distance] = start(arcs);
    return ColdStart<Number>(problem, std::move(basis), may_give_up, control)
        .with_rising_penalty(arcs, distance);
}

template Outcome simplex_from_cold_start(LinearFlow<std::int64_t>&, bool, Control&);
template Outcome simplex_from_cold_start(LinearFlow<Int128>&, bool, Control&);

}  // namespace balloc
