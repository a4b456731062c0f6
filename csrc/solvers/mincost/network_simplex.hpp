// The pivots of the primal network simplex, with the block search of Grigoriadis (1986).
//
// The caller supplies the first basis and chooses which arcs are priced: see cold_start.hpp and
// crossover.hpp. Artificial arcs join the tree to its root, and are dropped when they leave it.
//
// Invariants: tree arcs have a reduced cost of zero, and every other arc that has been priced is
// empty or full. Memory is O(n + m).
#pragma once

#include <cmath>

#include "core/control.hpp"
#include "solvers/maxflow/digraph.hpp"
#include "solvers/mincost/spanning_tree.hpp"

namespace balloc {

// A problem with linear costs, and what a method found. The flow is the graph's.
template <class Number>
struct LinearFlow {
    Digraph<Number> graph;
    View<Number> cost;
    Number path_limit;  // above the cost of any path. Number holds eight times as much.
    std::vector<Number> potential = {};
    Offset pivots = 0, phases = 0;

    // Loops and arcs without capacity never enter a basis.
    [[nodiscard]] bool may_enter(Index e) const {
        return graph.tail[e] != graph.head[e] && graph.capacity[e] > 0;
    }
    [[nodiscard]] Buffer<Index> enterable_arcs() const {
        Buffer<Index> arcs;
        arcs.reserve(graph.arcs());
        for (Index e = 0; e < graph.arcs(); ++e) {
            if (may_enter(e)) arcs.push_back(e);
        }
        return arcs;
    }
};

// A first basis, built from the root down. A branch's arc is a position in the list to be priced.
template <class Number>
struct Basis {
    using Branch = typename SpanningTree<Number>::Branch;

    // The room of an artificial arc. No vertex handles as much.
    static constexpr Number kUnlimited = Number{1} << (8 * sizeof(Number) - 2);

    explicit Basis(Index vertices) : place(vertices, kNone), branches(1), potentials(1, 0) {}

    void add(Index v, const Branch& branch, Number potential) {
        place[v] = count(branches);
        branches.push_back(branch);
        potentials.push_back(potential);
    }

    std::vector<Index> place;  // of each of the graph's vertices in the tree
    std::vector<Branch> branches;
    std::vector<Number> potentials;
};

// Where a simplex gives up, counted from its construction. Work is arcs priced and vertices
// visited.
struct SimplexLimits {
    double work = kInfinity, pivots = kInfinity;
};

template <class Number>
class NetworkSimplex {
  public:
    using Tree = SpanningTree<Number>;

    NetworkSimplex(LinearFlow<Number>& problem, Basis<Number> basis, Control& control)
        : problem_(problem),
          graph_(problem.graph),
          control_(control),
          tree_(basis.branches, std::move(basis.potentials)),
          place_(std::move(basis.place)) {
        renumber();
    }

    [[nodiscard]] Tree& tree() { return tree_; }
    [[nodiscard]] Index arcs() const { return count(arcs_); }
    [[nodiscard]] Offset pivots() const { return pivots_; }
    [[nodiscard]] Offset work() const { return priced_ + tree_.work; }

    // Appends these arcs of the graph, with the flow that they have, to the list to be priced.
    void add_arcs(View<Index> added) {
        if (arcs_.empty()) arcs_.reserve(added.size());
        for (const Index e : added) {
            arcs_.push_back({place_[graph_.tail[e]], place_[graph_.head[e]], problem_.cost[e]});
            origin_.push_back(e);
            if (const Number flow = graph_.flow[e]; flow > 0 && flow == graph_.capacity[e]) {
                reverse(arcs() - 1);
            } else if (flow > 0) {
                partly_full_.push_back(arcs() - 1);
            }
            if (arcs() % kArcsPerPoll == 0) control_.poll();
        }
    }

    // Pivots until no arc from `first` to before `last` in the list can lower the cost, and then
    // returns true. It gives up at the limits, or when the run is stopped.
    bool optimise(Index first, Index last, SimplexLimits limits) {
        for (; entered_ < count(partly_full_) && partly_full_[entered_] < last; ++entered_)
            enter_partly_full(partly_full_[entered_]);
        const Index block = block_size(last - first);
        if (cursor_ < first || cursor_ >= last) cursor_ = first;
        while (!control_.stopped() && static_cast<double>(work()) <= limits.work &&
               static_cast<double>(pivots_) <= limits.pivots) {
            const Index entering = find_entering(first, last, block);
            if (entering == kNone) return true;
            pivot(entering, 0);
            if (tree_.work > renumber_at_) renumber();
        }
        return false;
    }

    void store_potentials() const {
        problem_.potential.resize(place_.size());
        for (Index v = 0; v < count(place_); ++v)
            problem_.potential[v] = tree_.potentials()[place_[v]];
    }

    // Every arc that was partly full must have been priced.
    void store_flow() const {
        BALLOC_CHECK(entered_ == count(partly_full_));
        check_basis();
        for (const Index e : origin_) {
            graph_.flow[e < 0 ? ~e : e] = e < 0 ? graph_.capacity[~e] : Number{0};
        }
        for (Index v = 1; v < tree_.size(); ++v) {
            const auto branch = tree_.branch(v);
            if (branch.arc == kNone) continue;
            const Index e = graph_arc(branch.arc);
            graph_.flow[e] = place_[graph_.tail[e]] == v ? branch.down : branch.up;
        }
    }

  private:
    // Renumbering costs about as much as visiting each arc and vertex a few times, so doing it
    // after this many visits of each keeps it to a tenth of the time.
    static constexpr Offset kVisitsPerRenumbering = 30;

    // Blocks have the usual square root of the arcs from this many arcs a vertex on. In a sparser
    // network they are smaller, because its steepest arcs tend to move the largest subtrees.
    static constexpr double kDegreeForFullBlocks = 16;
    static constexpr Index kSmallestBlock = 10;

    // An arc outside the tree is kept in the direction in which it has room.
    struct Arc {
        Index from, to;
        Number cost;
    };

    [[nodiscard]] Index graph_arc(Index a) const {
        return origin_[a] < 0 ? ~origin_[a] : origin_[a];
    }
    [[nodiscard]] Number reduced_cost(Index a) const {
        const Arc& arc = arcs_[a];
        return arc.cost + tree_.potentials()[arc.from] - tree_.potentials()[arc.to];
    }
    void reverse(Index a) {
        arcs_[a] = {arcs_[a].to, arcs_[a].from, -arcs_[a].cost};
        origin_[a] = ~origin_[a];
    }

    [[nodiscard]] Index block_size(Index priced) const {
        const double degree = static_cast<double>(arcs()) / tree_.size();
        const double share = std::min(degree / kDegreeForFullBlocks, 1.0);
        return std::max(static_cast<Index>(share * std::sqrt(priced)), kSmallestBlock);
    }

    // The steepest arc of the next block that has any with a negative reduced cost.
    Index find_entering(Index first, Index last, Index block) {
        const Number* potential = tree_.potentials().data();
        const Arc* arcs = arcs_.data();
        Index best = kNone, seen = 0;
        Number least = 0;
        while (seen < last - first && best == kNone) {
            const Index end = std::min(cursor_ + block, last);
            for (Index a = cursor_; a < end; ++a) {
                const Number cost = arcs[a].cost + potential[arcs[a].from] - potential[arcs[a].to];
                if (cost < least) [[unlikely]] {
                    least = cost;
                    best = a;
                }
            }
            seen += end - cursor_;
            cursor_ = end == last ? first : end;
        }
        priced_ += seen;
        control_.tick(seen);
        return best;
    }

    // Such an arc has room both ways. One pivot fills it, empties it or takes it into the tree.
    void enter_partly_full(Index a) {
        const Index e = origin_[a];
        if (reduced_cost(a) <= 0) return pivot(a, graph_.flow[e]);
        reverse(a);
        pivot(a, graph_.capacity[e] - graph_.flow[e]);
    }

    // `back` is the entering arc's room against its direction.
    void pivot(Index a, Number back) {
        ++pivots_;
        ++problem_.pivots;
        const Offset work_before = tree_.work;
        const Number room = graph_.capacity[graph_arc(a)] - back;
        const auto cycle = tree_.augment(arcs_[a].from, arcs_[a].to, room);
        if (cycle.blocked == kNone) {
            reverse(a);
        } else {
            // The leaving arc has room only against the cycle.
            if (const Index leaving = tree_.branch(cycle.blocked).arc; leaving != kNone) {
                if ((arcs_[leaving].from == cycle.blocked) == cycle.on_way_up) reverse(leaving);
            }
            tree_.exchange(cycle, a, room - cycle.amount, back + cycle.amount, reduced_cost(a));
            BALLOC_CHECK(reduced_cost(a) == 0);
        }
        control_.tick(tree_.work - work_before);
    }

    void renumber() {
        const std::vector<Index> number = tree_.renumber();
        for (Index& place : place_) place = number[place];
        for (Arc& arc : arcs_) arc = {number[arc.from], number[arc.to], arc.cost};
        renumber_at_ = tree_.work + kVisitsPerRenumbering *
                                        (Offset{tree_.size()} + std::max(arcs(), tree_.size()));
    }

    void check_basis() const {
        if constexpr (kChecked) {
            tree_.check();
            for (Index v = 1; v < tree_.size(); ++v) {
                const auto [parent, a, up, down] = tree_.branch(v);
                BALLOC_CHECK((a == kNone) == (parent == Tree::kRoot));
                if (a == kNone) continue;
                BALLOC_CHECK(std::minmax(arcs_[a].from, arcs_[a].to) == std::minmax(v, parent));
                BALLOC_CHECK(reduced_cost(a) == 0 && up + down == graph_.capacity[graph_arc(a)]);
            }
        }
    }

    LinearFlow<Number>& problem_;
    Digraph<Number>& graph_;
    Control& control_;
    Tree tree_;
    std::vector<Index> place_;  // of each of the graph's vertices in the tree
    Buffer<Arc> arcs_;
    Buffer<Index> origin_;  // the graph's arc, or its complement if it is reversed
    std::vector<Index> partly_full_;
    Index entered_ = 0;  // how many of those have had their pivot
    Index cursor_ = 0;   // where the next block starts
    Offset priced_ = 0, pivots_ = 0, renumber_at_ = 0;
};

}  // namespace balloc
