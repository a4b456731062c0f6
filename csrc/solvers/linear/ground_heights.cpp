// The heights in the ground's block. Its unpriced nodes are pooled unless they may fill up.
#include "core/check.hpp"
#include "solvers/dual/solve_dual.hpp"
#include "solvers/dual/working_set.hpp"
#include "solvers/linear/height_problem.hpp"

namespace balloc {
namespace {

class GroundSolver {
  public:
    GroundSolver(const HeightProblem& problem, Prices& prices, Control& control)
        : problem_(problem),
          market_(problem.market),
          slack_(problem.slack),
          priced_(problem.priced),
          prices_(prices),
          control_(control),
          set_(market_) {
        for (Index c = 0; c < market_.contracts(); ++c) {
            row_heights_.push_back(prices.contracts[c].level);
            row_cap_.push_back(slack_.contracts[c].capped ? 0.0 : kInfinity);
        }
    }

    NewtonReport run() {
        choose_first_set();
        const std::vector<double> decided_fill = unpriced_fills(false);
        NewtonReport report;
        const auto solve = [&](std::function<bool()> outgrown) {
            report.residual = 0;
            report.add(balance(decided_fill, std::move(outgrown)));
        };
        set_.settle(control_, solve, [&] { return unpriced_fills(true); });
        for (Index c = 0; c < market_.contracts(); ++c) {
            if (in_ground(c)) prices_.contracts[c].level = row_heights_[c];
        }
        return report;
    }

  private:
    // The ground's graph, with a row for each contract and a column for each node of the set.
    struct Edges {
        OwnedGraph graph;
        Buffer<BreakRange> range;
        std::vector<double> row_target, pooled_base;
    };
    static constexpr Index kPriced = kNone - 1;  // in place of a column

    [[nodiscard]] bool in_ground(Index vertex) const { return problem_.blocks.block[vertex] == 0; }

    void choose_first_set() {
        const auto raised = [](const NodeEntry& node) {
            return node.price == 0 && node.level.high > 0;
        };
        const bool warm = std::ranges::any_of(prices_.nodes, raised);
        const std::vector<double> fill = warm ? unpriced_fills(true) : std::vector<double>{};
        const auto likely =
            warm ? std::vector<bool>{} : WorkingSet::likely_full(market_, false, control_);
        for (Index n = 0; n < market_.nodes(); ++n) {
            NodeEntry& node = prices_.nodes[n];
            if (node.price == market_.spot(n) && node.level.high < 0) node.level = {};
            const bool may_fill =
                raised(node) || (warm ? fill[n] >= WorkingSet::kNearlyFullBefore : likely[n]);
            if (node.price > 0 ? in_ground(priced_.rows() + n) : may_fill && market_.supply[n] > 0)
                set_.add(n);
        }
    }

    // The fill of each unpriced node if its height is 0; or, without `slack`, from its decided
    // edges.
    [[nodiscard]] std::vector<double> unpriced_fills(bool slack) const {
        std::vector<double> extra(market_.contracts());
        for (Index c = 0; c < market_.contracts(); ++c) {
            const SlackGraph::Contract& contract = slack_.contracts[c];
            const double multiple =
                contract.unpriced.among(problem_.pieces.breaks).clamp(1 + row_heights_[c].high);
            extra[c] =
                market_.ideal_share[c] * ((contract.has_unpriced && !slack ? 0.0 : multiple) - 1);
        }
        std::vector<double> fill = node_totals(market_.graph, extra, control_);
        for (Index n = 0; n < market_.nodes(); ++n) {
            const bool counts = prices_.nodes[n].price == 0 && market_.supply[n] > 0;
            fill[n] = counts ? fill[n] + market_.ideal_fill[n] : -kInfinity;
        }
        return fill;
    }

    // Writes a row's columns: first the priced nodes, then the others, then the pool.
    Index list_columns(Index c, const Index* unpriced_column, double& pooled_base,
                       Index* out) const {
        Index size = 0;
        if (!in_ground(c)) return size;
        for (const Index n : priced_.row(c)) {
            if (problem_.block_of(c, n) != 0) continue;
            BALLOC_CHECK(set_.place(n) != kNone);  // no priced node of the ground is pooled
            out[size++] = set_.place(n);
        }
        if (!slack_.contracts[c].has_unpriced) return size;
        double pooled = 0;
        for (const Index n : market_.graph.row(c)) {
            const Index column = out[size] = unpriced_column[n];
            pooled += column == kNone ? market_.supply[n] : 0.0;
            size += static_cast<Index>(column >= 0);
        }
        pooled_base = market_.ideal_share[c] * pooled;
        out[size] = set_.pool();
        return size + static_cast<Index>(pooled > 0);
    }

    void fill_row(Index c, Edges& edges) const {
        const SlackGraph::Contract& contract = slack_.contracts[c];
        Offset at = edges.graph.start[c];
        double inside = 0, outside = 0;
        for (Offset e = priced_.start[c]; e < priced_.start[c + 1] && in_ground(c); ++e) {
            const bool grounded = problem_.block_of(c, priced_.column[e]) == 0;
            (grounded ? inside : outside) += slack_.amount[e];
            if (grounded) edges.range[at++] = slack_.range[e];
        }
        for (; at < edges.graph.start[c + 1]; ++at) edges.range[at] = contract.unpriced;
        edges.row_target[c] =
            contract.grounded() ? std::max(contract.wanted - outside, inside) : inside;
    }

    [[nodiscard]] Edges make_edges() const {
        std::vector<Index> unpriced_column(market_.nodes());
        for (Index n = 0; n < market_.nodes(); ++n)
            unpriced_column[n] = prices_.nodes[n].price > 0 ? kPriced : set_.place(n);
        Edges edges;
        edges.pooled_base.resize(market_.contracts());
        edges.row_target.resize(market_.contracts());
        edges.graph =
            filter_rows(market_.graph, set_.pool() + 1, control_, [&](Index c, Index* out) {
                return list_columns(c, unpriced_column.data(), edges.pooled_base[c], out);
            });
        edges.range.resize(edges.graph.column.size());
        for_rows(edges.graph.view(), control_, [&](Index first, Index end) {
            for (Index c = first; c < end; ++c) fill_row(c, edges);
        });
        return edges;
    }

    NewtonReport balance(View<double> decided_fill, std::function<bool()> outgrown) {
        const Edges edges = make_edges();
        const Index pool = set_.pool();
        std::vector<double> target(pool + 1, kInfinity), floor(pool + 1, 0.0),
            supply(pool + 1, 1.0);
        std::vector<DoubleDouble> heights(pool + 1);
        for (Index j = 0; j < pool; ++j) {
            const Index n = set_.nodes()[j];
            const NodeEntry& node = prices_.nodes[n];
            supply[j] = market_.supply[n], heights[j] = node.level;
            if (node.price == 0) {
                target[j] = supply[j] * std::max(market_.capacity_factor - decided_fill[n], 0.0);
            } else if (node.price == market_.spot(n)) {
                target[j] = problem_.node_room[n];
            } else {
                target[j] = 0, floor[j] = -kInfinity;
            }
        }
        for (Index c = 0; c < market_.contracts(); ++c) {
            for (Offset e = priced_.start[c]; e < priced_.start[c + 1] && in_ground(c); ++e) {
                const Index n = priced_.column[e];
                if (problem_.block_of(c, n) == 0) target[set_.place(n)] += slack_.amount[e];
            }
        }
        const EdgeTerms terms{.row_base = market_.ideal_share,
                              .column_base = supply,
                              .range = edges.range,
                              .breaks = problem_.pieces.breaks,
                              .pool = pool,
                              .pooled_base = edges.pooled_base};
        const NewtonOptions options{
            .tolerance = problem_.tolerance, .phase = "heights", .abandon = std::move(outgrown)};
        const NewtonReport report =
            solve_dual({edges.graph.view(), terms}, {edges.row_target, row_cap_, row_heights_},
                       {target, floor, supply}, heights, options, control_);
        for (Index j = 0; j < pool; ++j) prices_.nodes[set_.nodes()[j]].level = heights[j];
        return report;
    }

    const HeightProblem& problem_;
    const Market& market_;
    const SlackGraph& slack_;
    Graph priced_;
    Prices& prices_;
    Control& control_;
    WorkingSet set_;
    std::vector<DoubleDouble> row_heights_;
    std::vector<double> row_cap_;
};

}  // namespace

NewtonReport solve_ground(const HeightProblem& problem, Prices& prices, Control& control) {
    return GroundSolver(problem, prices, control).run();
}

}  // namespace balloc
