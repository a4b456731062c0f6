#include "solvers/linear/simplex.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "core/check.hpp"
#include "core/int128.hpp"
#include "solvers/linear/detached_leaves.hpp"

namespace balloc {
namespace {

constexpr Offset kToRoot = kNone;  // in place of an edge
constexpr Index kBlock = 256;      // edges of one contract that compete to enter the basis
// Where one side is this many times the other, most of it is leaves, and detaching those pays.
constexpr Index kLopsided = 4;
// A sweep prices its contracts again while they improve, so often at most. A long row is likewise
// read again while more than one of its blocks gives a pivot.
constexpr int kRoundsPerSweep = 10, kRepeatsPerRow = 100;

// Work is counted in edges read and tree vertices visited, and a pivot as so many more.
constexpr Offset kWorkPerPivot = 16;
// Cost scaling takes about as long as so much work for each edge, and for being started at all.
constexpr Offset kMostWorkPerEdge = 200, kMostWorkAnyway = 1 << 20;

// The factor by which the price of overflow rises from one stage to the next. A stage with fewer
// pivots than the share kQuiet of the edges is followed by a longer one.
double next_growth(double growth, Offset pivots, Offset edges) {
    constexpr double kUsual = 1.4, kMost = 3, kMostIfIdle = 1e3, kQuiet = 1.0 / 4000;
    if (static_cast<double>(pivots) >= kQuiet * static_cast<double>(edges)) return kUsual;
    return std::min(std::max(growth, kUsual) * kUsual, pivots == 0 ? kMostIfIdle : kMost);
}

// Vertices 0 ... nodes - 1 are the nodes, and the contracts follow.
template <class Price>
class MarketSimplex {
  public:
    MarketSimplex(const Market& market, const Pieces& pieces, const ScaledCosts<Price>& costs,
                  Control& control)
        : market_(market),
          graph_(market.graph),
          pieces_(pieces),
          costs_(costs),
          control_(control),
          nodes_(market.nodes()),
          detaches_nodes_(nodes_ / kLopsided > market.contracts()),
          detaches_contracts_(market.contracts() / kLopsided > nodes_),
          home_(static_cast<std::uint8_t>(pieces.home())),
          most_work_(kMostWorkPerEdge * graph_.edges() + kMostWorkAnyway),
          tree_(nodes_ + market.contracts()),
          leaves_(tree_),
          price_(tree_.potentials().data()),
          at_break_(graph_.edges(), home_),
          seen_(tree_.size(), Price{0}),
          moved_before_(nodes_ + 1),
          contracts_(market.contracts()) {
        for (Index c = 0; c < market.contracts(); ++c) {
            if (graph_.degree(c) == 0) continue;
            by_threshold_.emplace_back(threshold(c), c);
            contracts_[c] = {graph_.row(c).front(), graph_.row(c).back()};
        }
        std::ranges::sort(by_threshold_);
        for (Index k = 0; k < count(by_threshold_); ++k)
            contracts_[by_threshold_[k].second].rank = k;
        wanted_.resize(by_threshold_.size());
    }

    LinearOptimum solve() {
        // The first stage is just enough to move the cheapest contract.
        const auto moving = std::ranges::upper_bound(by_threshold_, std::pair{costs_.real(1), 0});
        set_overflow_price(moving == by_threshold_.end() ? costs_.limit() : 1.01 * moving->first);
        attach_nodes();
        const Index overflowing_at_first = std::max(overflowing(), 1);
        double growth = 1;
        bool optimal = false;
        while (!optimal && !halted()) {
            const Offset before = pivots_;
            sweep();
            const Index left = overflow_price_ < costs_.limit() ? overflowing() : 0;
            optimal = left == 0 && pivots_ == before && !halted();
            control_.report("prices", 1 - static_cast<double>(left) / overflowing_at_first);
            if (left == 0) continue;
            growth = next_growth(growth, pivots_ - before, graph_.edges());
            set_overflow_price(overflow_price_ * growth);
            for (Index n = 0; n < nodes_; ++n) {
                if (overflows(n)) tree_.shift_potentials(n, ceiling_ - price_[n]);
            }
        }
        return finish(optimal);
    }

  private:
    struct Contract {
        Index first = 0, last = 0;  // of its nodes
        Index cursor = 0;           // where change_parent() goes on
        Index rank = 0;             // by threshold
        bool settled = false;       // it was optimal at the last sweep, and is untouched since
    };

    // An edge at break k of one contract is optimal while low[k] <= its node's price <= high[k].
    struct Bands {
        std::array<Price, 257> edge;  // high[k] is edge[k], and low[k] is edge[k + 1]
        [[nodiscard]] Price high(std::uint8_t k) const { return edge[k]; }
        [[nodiscard]] Price low(std::uint8_t k) const { return edge[k + 1]; }
        [[nodiscard]] bool outside(std::uint8_t k, Price z) const {
            return static_cast<int>(z < low(k)) + static_cast<int>(z > high(k)) != 0;
        }
    };

    [[nodiscard]] Price cost(Index c, Index k) const { return costs_.exact_cost(c, k); }
    [[nodiscard]] Price cap(Index c) const { return costs_.contract_cap(c); }
    [[nodiscard]] double width(Index c, Index n, Index k) const {
        return market_.ideal(c, n) * (pieces_.breaks[k + 1] - pieces_.breaks[k]);
    }
    [[nodiscard]] bool outside_tree(Index c) const { return tree_.parent(nodes_ + c) == kNone; }
    [[nodiscard]] bool on_root(Index v) const { return tree_.parent(v) == tree_.root(); }
    [[nodiscard]] bool overflows(Index n) const {
        return on_root(n) && tree_.branch(n).up == kInfinity;
    }

    // No contract leaves its ideal while every node's price is below this.
    [[nodiscard]] double threshold(Index c) const {
        const double unit = market_.unit[c];
        return std::min(unit * pieces_.slopes[home_], market_.shortfall_cost[c]) -
               unit * pieces_.slopes[home_ - 1];
    }

    [[nodiscard]] bool halted() const { return control_.stopped() || work_ > most_work_; }
    void add_work(Offset work) {
        work_ += work;
        control_.tick(work);
    }

    void set_overflow_price(double price) {
        overflow_price_ = std::min(price, costs_.limit());
        ceiling_ = costs_.whole(overflow_price_);
    }

    // The first basis: each node's room or overflow runs to the root.
    void attach_nodes() {
        for (Index n = 0; n < nodes_; ++n) {
            const double room = market_.supply[n] > 0 ? -market_.ideal_excess(n) : 1.0;
            if (room > 0) {
                tree_.attach(n, {tree_.root(), kToRoot, room, kInfinity}, Price{0});
            } else {
                tree_.attach(n, {tree_.root(), kToRoot, kInfinity, -room}, ceiling_);
            }
        }
    }

    [[nodiscard]] Index overflowing() const {
        Index total = 0;
        for (Index n = 0; n < nodes_; ++n) total += static_cast<Index>(overflows(n));
        return total;
    }

    void fill_bands(Index c, Bands& bands) const {
        bands.edge[0] = kNever;
        for (Index k = 0; k < pieces_.count; ++k) {
            bands.edge[k + 1] = leaves_.price(nodes_ + c) - cost(c, k);
        }
    }

    [[nodiscard]] std::pair<Price, Price> price_span(Index c) const {
        const Price* price = price_;
        Price low = kNever, high = Price{0} - kNever;
        for (const Index n : graph_.row(c)) {
            low = std::min(low, price[n]);
            high = std::max(high, price[n]);
        }
        return {low, high};
    }

    [[nodiscard]] bool can_improve(Index c) const {
        if (outside_tree(c)) {
            const auto [low, high] = price_span(c);
            return high + cost(c, home_ - 1) > std::min(low + cost(c, home_), cap(c));
        }
        Bands bands;
        fill_bands(c, bands);
        const Price* price = price_;
        for (Offset e = graph_.start[c], end = graph_.start[c + 1]; e < end; ++e) {
            if (bands.outside(at_break_[e], price[graph_.column[e]])) return true;
        }
        return price_[nodes_ + c] > cap(c);
    }

    // Late sweeps move few prices. A contract that was optimal stays so if no price has moved
    // between its first node and its last, nor its own.
    void find_wanted() {
        leaves_.refresh();
        const Price* price = price_;
        for (Index n = 0; n < nodes_; ++n)
            moved_before_[n + 1] = moved_before_[n] + static_cast<Index>(price[n] != seen_[n]);
        // No contract with a higher threshold can move, even allowing for rounding.
        const double dearest = overflow_price_ * (1 + 1e-9) + costs_.real(4);
        for_rows(graph_, control_, [&](Index first, Index end) {
            for (Index c = first; c < end; ++c) {
                Contract& contract = contracts_[c];
                if (contract.settled && price[nodes_ + c] == seen_[nodes_ + c] &&
                    moved_before_[contract.first] == moved_before_[contract.last + 1]) {
                    continue;
                }
                if (graph_.degree(c) == 0) continue;
                const bool within = threshold(c) < dearest;
                const bool wanted = within && can_improve(c);
                contract.settled = within && !wanted;
                if (wanted) wanted_[contract.rank] = 1;
            }
        });
        seen_.assign(price, price + tree_.size());
    }

    // Pivots on the contracts that can improve, cheapest first.
    void sweep() {
        find_wanted();
        queue_.clear();
        for (Index k = 0; k < count(wanted_); ++k) {
            if (wanted_[k] != 0) queue_.push_back(by_threshold_[k].second);
        }
        std::ranges::fill(wanted_, 0);
        for (int round = 0; round < kRoundsPerSweep; ++round) {
            Index kept = 0;
            for (Index k = 0; k < count(queue_); ++k) {
                const Index c = queue_[k];
                look_ahead(k);
                if (improve(c)) queue_[kept++] = c;
                if (halted()) return;
            }
            queue_.resize(kept);
            if (round == 0 || kept > 0) price_root_arcs();
            if (queue_.empty()) return;
        }
    }

    // The queue goes through memory at random, so this fetches what the next contracts will read.
    BALLOC_INLINE void look_ahead(Index k) const {
        constexpr Index kRowsAhead = 4, kEdgesAhead = 16;
        if (k + 2 * kRowsAhead >= count(queue_)) return;
        const Index far = queue_[k + 2 * kRowsAhead], near = queue_[k + kRowsAhead];
        prefetch(&graph_.start[far]), prefetch(&market_.unit[far]), prefetch(&contracts_[far]);
        prefetch(&market_.ideal_share[far]), prefetch(&market_.shortfall_cost[far]);
        tree_.prefetch_vertex(nodes_ + far);
        prefetch(&graph_.column[graph_.start[near]]), prefetch(&at_break_[graph_.start[near]]);
        const View<Index> next = graph_.row(queue_[k + 1]);
        if (count(next) > kEdgesAhead) return;
        for (const Index n : next) tree_.prefetch_vertex(n), prefetch(&market_.supply[n]);
    }

    // A node's price must lie between zero and the price of overflow.
    void price_root_arcs() {
        for (Index n = 0; n < nodes_; ++n) {
            const Price price = leaves_.price(n);
            if (price < Price{0}) pivot(tree_.root(), n, kToRoot, kInfinity, -price);
            if (price > ceiling_) pivot(n, tree_.root(), kToRoot, kInfinity, price - ceiling_);
        }
        add_work(nodes_);
    }

    // Puts a contract into the tree below its cheapest node, by an arc that carries nothing yet.
    void enter_tree(Index c) {
        const View<Index> row = graph_.row(c);
        const auto at =
            std::ranges::min_element(row, {}, [&](Index n) { return leaves_.price(n); });
        leaves_.reattach(*at);
        const Offset edge = graph_.start[c] + (at - row.begin());
        tree_.attach(nodes_ + c, {*at, edge, width(c, *at, home_), 0.0},
                     price_[*at] + cost(c, home_));
    }

    bool improve(Index c) {
        if (outside_tree(c)) enter_tree(c);
        const Offset before = pivots_;
        for (int repeat = 0; repeat < kRepeatsPerRow; ++repeat) {
            const Offset so_far = pivots_;
            improve_edges(c, graph_.start[c], graph_.start[c + 1]);
            if ((pivots_ - so_far) * kBlock < graph_.degree(c)) break;
        }
        return pivots_ > before;
    }

    void improve_edges(Index c, Offset first, Offset end) {
        for (Offset e = first; e < end && !halted(); e += kBlock) {
            const Offset last = std::min(e + kBlock, end);
            if (detaches_nodes_) {
                improve_block(c, e, last, [this](Index n) { return leaves_.price(n); });
            } else {
                improve_block(c, e, last, [price = price_](Index n) { return price[n]; });
            }
        }
        const Price over = leaves_.price(nodes_ + c) - cap(c);
        if (over > Price{0}) pivot(nodes_ + c, tree_.root(), kToRoot, kInfinity, over);
    }

    // Pivots on the best of the edges that are not optimal, until none of those is left.
    template <class NodePrice>
    void improve_block(Index c, Offset first, Offset end, NodePrice price) {
        const Index* column = graph_.column.data() + first;
        const std::uint8_t* at_break = at_break_.data() + first;
        Bands bands;
        fill_bands(c, bands);
        std::array<Index, kBlock> open;
        Index size = 0;
        for (Index i = 0; i < end - first; ++i) {
            open[size] = i;
            size += static_cast<Index>(bands.outside(at_break[i], price(column[i])));
        }
        add_work(end - first);
        while (true) {
            Price best_gain{0};
            Index best = kNone, kept = 0;
            for (Index k = 0; k < size; ++k) {
                const Index i = open[k];
                const Price z = price(column[i]);
                const Price gain =
                    std::max(bands.low(at_break[i]) - z, z - bands.high(at_break[i]));
                open[kept] = i;
                kept += static_cast<Index>(gain > Price{0});
                if (gain > best_gain) best_gain = gain, best = i;
            }
            if (best == kNone) return;
            size = kept;
            enter(c, first + best, price(column[best]) < bands.low(at_break[best]), best_gain);
            fill_bands(c, bands);
        }
    }

    // An edge in the basis counts as at the break below it.
    void enter(Index c, Offset e, bool grows, Price gain) {
        const Index n = graph_.column[e];
        if (!grows) {
            pivot(n, nodes_ + c, e, width(c, n, --at_break_[e]), gain);
        } else if (pivot(nodes_ + c, n, e, width(c, n, at_break_[e]), gain)) {
            ++at_break_[e];
        }
    }

    // Returns whether the entering arc filled up, and so stays outside the basis.
    bool pivot(Index from, Index to, Offset edge, double room, Price gain) {
        ++pivots_;
        add_work(kWorkPerPivot + std::exchange(tree_.work, 0));
        leaves_.reattach(from);
        leaves_.reattach(to);
        const bool filled = send_round(from, to, edge, room, gain);
        detach_leaf(from);
        detach_leaf(to);
        return filled;
    }

    void detach_leaf(Index v) {
        if (v < nodes_ ? detaches_nodes_ : detaches_contracts_ && v != tree_.root())
            leaves_.detach(v);
    }

    bool send_round(Index from, Index to, Offset edge, double room, Price gain) {
        double carried = 0;
        while (true) {
            const auto cycle = tree_.augment(from, to, room);
            carried += cycle.amount;
            room -= cycle.amount;
            if (cycle.blocked == kNone) return true;
            const Offset leaving = tree_.branch(cycle.blocked).arc;
            if (leaving == kToRoot && cycle.below >= nodes_ && cycle.on_way_up &&
                change_parent(cycle.below - nodes_, cycle.blocked)) {
                if (room <= 0) return true;
                continue;
            }
            if (leaving != kToRoot && (cycle.blocked >= nodes_) == cycle.on_way_up)
                ++at_break_[leaving];
            const Index above = tree_.parent(cycle.blocked);
            tree_.exchange(cycle, edge, room, carried, gain);
            detach_leaf(cycle.blocked);
            detach_leaf(above);
            return false;
        }
    }

    // Contract c has filled the node that is its parent. If another of its nodes is as good, it
    // moves there, which changes no price and saves two walks over its subtree.
    bool change_parent(Index c, Index full) {
        const Index v = nodes_ + c, degree = graph_.degree(c);
        if (tree_.branch(v).down <= 0) return false;
        Bands bands;
        fill_bands(c, bands);
        Index& at = contracts_[c].cursor;
        for (Index tries = std::min(degree, kBlock); tries > 0; --tries) {
            at = at + 1 < degree ? at + 1 : 0;
            const Offset e = graph_.start[c] + at;
            const Index n = graph_.column[e];
            if (price_[n] == bands.low(at_break_[e]) && n != full && on_root(n)) {
                tree_.move_subtree(full, v, {n, e, width(c, n, at_break_[e]), 0.0});
                contracts_[c].settled = false;
                detach_leaf(full);
                return true;
            }
        }
        return false;
    }

    LinearOptimum finish(bool optimal) {
        leaves_.refresh();
        tree_.check();
        LinearOptimum found;
        found.node_price.resize(nodes_);
        for (Index n = 0; n < nodes_; ++n)
            found.node_price[n] = std::max(costs_.real(price_[n]), 0.0);
        found.contract_price.assign(market_.contracts(), 0.0);
        for_rows(graph_, control_, [&](Index first, Index end) {
            for (Index c = first; c < end; ++c) {
                if (graph_.degree(c) == 0) continue;
                BALLOC_CHECK(!optimal || !can_improve(c));
                const Price price =
                    outside_tree(c) ? price_span(c).first + cost(c, home_) : price_[nodes_ + c];
                found.contract_price[c] = costs_.contract_price(c, price);
            }
        });
        found.amounts = amounts();
        found.resolution = costs_.real(1);
        found.optimal = optimal;
        found.pivots = pivots_;
        return found;
    }

    [[nodiscard]] EdgeAmounts amounts() const {
        std::vector<std::pair<Offset, double>> interior;  // with the amount beyond its break
        for (Index v = 0; v < tree_.root(); ++v) {
            if (tree_.parent(v) == kNone || on_root(v)) continue;
            const double beyond = v < nodes_ ? tree_.branch(v).up : tree_.branch(v).down;
            BALLOC_CHECK(beyond >= 0);
            if (beyond > 0) interior.emplace_back(tree_.branch(v).arc, beyond);
        }
        std::ranges::sort(interior);
        EdgeAmounts found{Buffer<EdgeState>(graph_.edges()), {0}, {}};
        std::ranges::transform(at_break_, found.state.begin(),
                               [](Index k) { return EdgeState::at_break(k); });
        auto next = interior.begin();
        for (Index c = 0; c < market_.contracts(); ++c) {
            for (; next != interior.end() && next->first < graph_.start[c + 1]; ++next) {
                const auto [e, beyond] = *next;
                const double at = market_.ideal(c, graph_.column[e]) * pieces_.breaks[at_break_[e]];
                found.state[e] = EdgeState::inside_piece(at_break_[e]);
                found.interior.push_back({static_cast<Index>(e - graph_.start[c]), at + beyond});
            }
            found.interior_start.push_back(next - interior.begin());
        }
        return found;
    }

    static inline const Price kNever = ScaledCosts<Price>::kNever;

    const Market& market_;
    const Graph& graph_;
    Pieces pieces_;
    const ScaledCosts<Price>& costs_;
    Control& control_;
    Index nodes_;
    bool detaches_nodes_, detaches_contracts_;
    std::uint8_t home_;  // the break at the ideal
    Offset most_work_, work_ = 0, pivots_ = 0;
    double overflow_price_ = 0;
    Price ceiling_{0};  // the same, as a whole number
    typename DetachedLeaves<Price>::Tree tree_;
    DetachedLeaves<Price> leaves_;
    const Price* price_;  // the tree's; of a detached leaf, as of the last refresh
    Buffer<std::uint8_t> at_break_;
    std::vector<std::pair<double, Index>> by_threshold_;
    std::vector<Price> seen_;  // the prices at the last sweep
    std::vector<Index> moved_before_, queue_;
    std::vector<Contract> contracts_;
    std::vector<std::uint8_t> wanted_;  // by rank
};

}  // namespace

template <class Price>
LinearOptimum network_simplex(const Market& market, const Pieces& pieces,
                              const ScaledCosts<Price>& costs, Control& control) {
    return MarketSimplex<Price>(market, pieces, costs, control).solve();
}

template LinearOptimum network_simplex(const Market&, const Pieces&,
                                       const ScaledCosts<std::int64_t>&, Control&);
template LinearOptimum network_simplex(const Market&, const Pieces&, const ScaledCosts<Int128>&,
                                       Control&);

}  // namespace balloc
