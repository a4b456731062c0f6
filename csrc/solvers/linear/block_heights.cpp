// The heights in the blocks that do not touch the ground.
#include "core/check.hpp"
#include "solvers/dual/subproblem.hpp"
#include "solvers/linear/height_problem.hpp"

namespace balloc {
namespace {

constexpr Offset kLargeBlock = 1 << 15;  // edges from which a block gets all threads to itself

class BlockSolver {
  public:
    BlockSolver(const HeightProblem& problem, Prices& prices, Control& control)
        : problem_(problem),
          priced_(problem.priced),
          prices_(prices),
          control_(control),
          terms_{.row_base = problem.market.ideal_share,
                 .column_base = problem.market.supply,
                 .range = problem.slack.range,
                 .breaks = problem.pieces.breaks},
          column_(priced_.columns, kNone) {}

    NewtonReport run() {
        sort_edges();
        const Index blocks = count(problem_.blocks.head);
        std::vector<Index> large, small;
        for (Index b = 1; b < blocks; ++b) {
            const Offset edges = count(edges_of(b));
            if (edges > 1) (edges >= kLargeBlock ? large : small).push_back(b);
        }
        const Index larges = count(large);
        std::vector<Solved> solved(large.size() + small.size());
        for (Index k = 0; k < larges; ++k) solved[k] = solve(large[k]);
        control_.parallel(count(small), [&](Index k) { solved[larges + k] = solve(small[k]); });

        // A block's head lies in an earlier block, so its height is final by then.
        NewtonReport report;
        for (Index b = 1, next_large = 0, next_small = larges; b < blocks; ++b) {
            const Offset edges = count(edges_of(b));
            if (edges == 1) {
                settle_bridge(b);
                continue;
            }
            const Solved& result = solved[edges >= kLargeBlock ? next_large++ : next_small++];
            shift_to_head(result, problem_.blocks.head[b]);
            report.add(result.report);
        }
        return report;
    }

  private:
    struct Edge {
        Index contract, place;
    };
    // Heights by vertex, numbered as in Blocks.
    struct Solved {
        std::vector<std::pair<Index, DoubleDouble>> heights;
        NewtonReport report;
    };

    [[nodiscard]] DoubleDouble& height(Index v) const {
        return v < priced_.rows() ? prices_.contracts[v].level
                                  : prices_.nodes[v - priced_.rows()].level;
    }
    [[nodiscard]] View<Edge> edges_of(Index b) const {
        return View<Edge>(edges_).subspan(edge_start_[b], edge_start_[b + 1] - edge_start_[b]);
    }

    // Lists the edges outside the ground by block, and within it by contract.
    void sort_edges() {
        edge_start_.assign(problem_.blocks.head.size() + 2, 0);
        const auto for_edges = [&](auto action) {
            for (Index c = 0; c < priced_.rows() && count(problem_.blocks.head) > 1; ++c) {
                const View<Index> row = priced_.row(c);
                for (Index i = 0; i < count(row); ++i) {
                    if (const Index b = problem_.block_of(c, row[i]); b > 0) action(b, Edge{c, i});
                }
                control_.tick(count(row));
            }
        };
        for_edges([&](Index b, Edge) { ++edge_start_[b + 2]; });
        std::partial_sum(edge_start_.begin(), edge_start_.end(), edge_start_.begin());
        edges_.resize(edge_start_.back());
        for_edges([&](Index b, Edge edge) { edges_[edge_start_[b + 1]++] = edge; });
    }

    [[nodiscard]] Solved solve(Index b) {
        Subproblem block(terms_);
        Index head_column = kNone;  // the head has its entry of column_ in another block
        for (const auto [c, place] : edges_of(b)) {
            if (block.rows.origin.empty() || block.rows.origin.back() != c)
                block.add_row(c, 0.0, kInfinity, prices_.contracts[c].level);
            const Offset e = priced_.start[c] + place;
            const Index n = priced_.column[e];
            Index& column =
                priced_.rows() + n == problem_.blocks.head[b] ? head_column : column_[n];
            if (column == kNone) {
                column = block.add_column(n, 0.0, -kInfinity, problem_.market.supply[n],
                                          prices_.nodes[n].level);
            }
            block.add_edge(column, terms_, e);
            block.rows.target.back() += problem_.slack.amount[e];
            block.columns.target[column] += problem_.slack.amount[e];
        }
        Solved result{{},
                      block.solve({.tolerance = problem_.tolerance, .phase = "heights"}, control_)};
        result.heights.reserve(block.rows.origin.size() + block.columns.origin.size());
        for (Index r = 0; r < count(block.rows.origin); ++r)
            result.heights.emplace_back(block.rows.origin[r], block.rows.price[r]);
        for (Index j = 0; j < count(block.columns.origin); ++j)
            result.heights.emplace_back(priced_.rows() + block.columns.origin[j],
                                        block.columns.price[j]);
        return result;
    }

    // Stores a block's heights, all moved by as much as keeps its head where it is.
    void shift_to_head(const Solved& block, Index head) {
        const auto at =
            std::ranges::find(block.heights, head, &std::pair<Index, DoubleDouble>::first);
        BALLOC_CHECK(at != block.heights.end());
        const DoubleDouble from = at->second, to = height(head);
        for (const auto& [v, level] : block.heights) {
            if (v != head)
                height(v) = level.plus(-from.high).plus(-from.low).plus(to.high).plus(to.low);
        }
    }

    // A block of one edge keeps the engine's amount.
    void settle_bridge(Index b) {
        const auto [c, place] = edges_of(b)[0];
        const Index n = priced_.row(c)[place], head = problem_.blocks.head[b];
        BALLOC_CHECK(head == c || head == priced_.rows() + n);
        const double amount = problem_.slack.amount[priced_.start[c] + place];
        const double rise = amount / problem_.market.ideal(c, n) - 1;
        height(head == c ? priced_.rows() + n : c) = height(head).plus(head == c ? -rise : rise);
    }

    const HeightProblem& problem_;
    Graph priced_;
    Prices& prices_;
    Control& control_;
    EdgeTerms terms_;
    std::vector<Offset> edge_start_;
    Buffer<Edge> edges_;
    std::vector<Index> column_;  // by node: its number in the first block that holds it
};

}  // namespace

NewtonReport solve_blocks(const HeightProblem& problem, Prices& prices, Control& control) {
    return BlockSolver(problem, prices, control).run();
}

}  // namespace balloc
