#include "solvers/dual/local_solves.hpp"

#include "solvers/dual/subproblem.hpp"

namespace balloc {
namespace {

// A row moves with a part if it is short, or if one in so many of its edges leads there. Any other
// row is held firmly by its other edges, and would make the part large.
constexpr Index kShortRow = 16, kEdgesPerChosen = 16;
// A part gets the work of so many steps on the whole graph, and no more than so many of its own.
// The rest is left to the next round, when its neighbours have moved.
constexpr Offset kWorkPerPart = 2, kMostLocalSteps = 30;
// Filling a table over so many columns costs about as much as copying one edge does.
constexpr Index kColumnsPerEdge = 16;
// A part with more than this share of the edges would get too few steps to pay for its copy.
constexpr double kLargestPart = 0.3;

struct LocalPart {
    std::vector<Index> rows, columns;
};

class Partition {
  public:
    Partition(const Graph& graph, const Graph& by_column, const Rows& rows, View<Index> chosen)
        : moves_(graph.rows()), place_(graph.columns, kNone) {
        std::vector<Index> chosen_edges(graph.rows());
        std::vector<std::uint8_t> waiting(graph.columns);
        for (const Index c : chosen) {
            waiting[c] = 1;
            for (const Index r : by_column.row(c)) ++chosen_edges[r];
        }
        const auto take_column = [&](Index c) {
            if (std::exchange(waiting[c], 0) == 0) return;
            place_[c] = count(parts.back().columns);
            parts.back().columns.push_back(c);
        };
        for (const Index first : chosen) {
            if (waiting[first] == 0) continue;
            LocalPart& part = parts.emplace_back();
            take_column(first);
            for (Index k = 0; k < count(part.columns); ++k) {
                for (const Index r : by_column.row(part.columns[k])) {
                    const bool held =
                        rows.target[r] == kInfinity ||
                        (graph.degree(r) - kShortRow) / kEdgesPerChosen >= chosen_edges[r];
                    if (held || std::exchange(moves_[r], 1) != 0) continue;
                    part.rows.push_back(r);
                    for (const Index c : graph.row(r)) take_column(c);
                }
            }
        }
    }

    [[nodiscard]] bool moves(Index row) const { return moves_[row] != 0; }
    // A column's position in its part, or kNone.
    [[nodiscard]] Index place(Index column) const { return place_[column]; }

    std::vector<LocalPart> parts;

  private:
    std::vector<std::uint8_t> moves_;
    std::vector<Index> place_;
};

}  // namespace

bool solve_parts(const EdgeLoader& loader, const Rows& rows, const Columns& columns,
                 View<Index> chosen, double tolerance, std::span<DoubleDouble> prices,
                 Control& control) {
    const Graph &graph = loader.by_row().graph, &by_column = loader.by_column().graph;
    const EdgeTerms& column_terms = loader.by_column().terms;
    const Partition partition(graph, by_column, rows, chosen);
    const auto is_too_large = [&](const LocalPart& part) {
        Offset edges = 0;
        for (const Index r : part.rows) edges += graph.degree(r);
        return static_cast<double>(edges) > kLargestPart * static_cast<double>(graph.edges());
    };
    if (std::ranges::any_of(partition.parts, is_too_large)) return false;
    // No part reads a price that another writes.
    const auto solve = [&](const LocalPart& part) {
        Subproblem local(loader.terms());
        for (const Index c : part.columns)
            local.add_column(c, columns.target[c], columns.floor[c], columns.scale[c], prices[c]);
        // A small part copies a fixed vertex for each of its edges. A large one can afford a table
        // of the columns that it has copied.
        Offset row_edges = 0;
        for (const Index r : part.rows) row_edges += graph.degree(r);
        std::vector<Index> copy_of(row_edges > graph.columns / kColumnsPerEdge ? graph.columns : 0,
                                   kNone);
        const auto column_for = [&](Index c) {
            if (partition.place(c) != kNone) return partition.place(c);
            if (!copy_of.empty() && copy_of[c] != kNone) return copy_of[c];
            const Index copy = local.add_column(c, kInfinity, kInfinity, 1.0, prices[c]);
            if (!copy_of.empty()) copy_of[c] = copy;
            return copy;
        };
        for (const Index r : part.rows) {
            local.add_row(r, rows.target[r], rows.cap[r], rows.price[r]);
            for (Offset e = graph.start[r]; e < graph.start[r + 1]; ++e)
                local.add_edge(column_for(graph.column[e]), loader.terms(), e);
        }
        for (const Index c : part.columns) {
            for (Offset e = by_column.start[c]; e < by_column.start[c + 1]; ++e) {
                const Index r = by_column.column[e];
                if (partition.moves(r)) continue;
                // Where the rows come from a Transposed, the pool has a row for each column.
                local.add_row(r == column_terms.pool ? r + c : r, kInfinity, kInfinity,
                              rows.price[r]);
                local.add_edge(partition.place(c), column_terms, e);
            }
        }
        if (local.edges() == 0) return;
        const Offset steps = kWorkPerPart * graph.edges() / local.edges();
        local.solve(
            {.tolerance = tolerance, .local = true, .most_steps = std::min(steps, kMostLocalSteps)},
            control);
        for (Index k = 0; k < count(part.rows); ++k) rows.price[part.rows[k]] = local.rows.price[k];
        for (Index k = 0; k < count(part.columns); ++k)
            prices[part.columns[k]] = local.columns.price[k];
    };
    control.parallel(count(partition.parts), [&](Index k) {
        if (!partition.parts[k].rows.empty()) solve(partition.parts[k]);
    });
    return true;
}

}  // namespace balloc
