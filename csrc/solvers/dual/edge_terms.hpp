// What the dual solver knows about edges. The edge from row r to column c carries
//     base * curve(rate * (price of r - price of c + value)),
// within its bounds, where base = row_base[r] * column_base[c]. An empty array leaves its term out.
#pragma once

#include "core/graph.hpp"
#include "model/star.hpp"

namespace balloc {

// The least and the most that amount / base may be, as positions among some breaks.
struct BreakRange {
    std::uint8_t first, last;

    [[nodiscard]] Range among(const double* breaks) const { return {breaks[first], breaks[last]}; }
};

// Borrows its arrays.
struct EdgeTerms {
    Curve curve = {};
    View<double> row_base = {}, column_base = {};
    View<double> row_rate = {}, column_rate = {};  // at most one of them; else the rate is 1
    bool absolute = false;  // the rate is divided by the base, so that all edges move alike

    View<double> value = {};  // by edge
    double value_scale = 1.0, value_offset = 0.0;

    View<BreakRange> range = {};  // by edge; only for a clamp
    const double* breaks = nullptr;
    // Or else amount / base is at most row_limit[r] * column_limit[c].
    View<double> row_limit = {}, column_limit = {};

    // The pool is a last column that stands for many, and whose price stays zero. Each row's edge
    // to it has a base of its own, and if `absolute`, the number of edges that it replaces.
    Index pool = kNone;
    View<double> pooled_base = {}, pooled_edges = {};
};

// Fills stars with the edges of a row or of a column, at given prices.
class EdgeLoader {
  public:
    EdgeLoader(const Graph& graph, const EdgeTerms& terms);

    [[nodiscard]] Star row_star() const;
    [[nodiscard]] Star column_star() const;

    void load_row(Index r, DoubleDouble price, const DoubleDouble* column_prices, Star& star) const;

    // Call this once before load_column(). It returns the graph with a row for each column.
    Graph index_columns(Control& control);
    void load_column(Index c, DoubleDouble price, const DoubleDouble* row_prices, Star& star) const;
    // The offset of a column's edge number i, if any term is by edge.
    [[nodiscard]] Offset edge_of_column(Index c, Index i) const {
        if (place_in_row_.empty()) return 0;
        const Offset entry = by_column_.start[c] + i,
                     start = graph_.start[by_column_.column[entry]];
        return start + static_cast<std::uint32_t>(place_in_row_[entry] - start);
    }

    [[nodiscard]] const EdgeTerms& terms() const { return terms_; }

  private:
    [[nodiscard]] bool bounded() const { return !terms_.range.empty() || !row_bound_.empty(); }
    // Writes the base, x and range of a vertex's edges. `sign` is 1 for a row and -1 for a column.
    template <class EdgeAt>
    void gather(View<Index> others, EdgeAt edge_at, double centre_base, const double* other_base,
                DoubleDouble price, const DoubleDouble* other_price, double sign,
                const EdgeArrays& edges) const;
    void add_limits(double limit, View<Index> others, View<double> theirs,
                    const EdgeArrays& edges) const;
    void apply_rates(Index size, const EdgeArrays& edges) const;

    Graph graph_;
    EdgeTerms terms_;
    // The factors of the limit, or for an exponential their logarithms.
    std::vector<double> row_bound_, column_bound_;
    OwnedGraph by_column_;
    Buffer<Index> place_in_row_;  // by edge of by_column_, if any term is by edge
};

}  // namespace balloc
