// What the dual solver knows about edges. The edge from row r to column c carries
//     base * curve(rate * (price of r - price of c + value)),
// within its bounds, where base = row_base[r] * column_base[c]. An empty array leaves its term out.
#pragma once

#include "core/cpu.hpp"
#include "core/graph.hpp"
#include "model/star.hpp"
#include "solvers/dual/bundle.hpp"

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

// A graph with its terms, which it borrows.
struct TermedGraph {
    Graph graph;
    EdgeTerms terms;
};

// The same edges and terms with a row for each column. The pool becomes a row for each of its
// edges: row `pool + r` has the edge to r, if there is one.
class Transposed {
  public:
    Transposed(const TermedGraph& edges, Control& control);
    Transposed(const Transposed&) = delete;
    Transposed& operator=(const Transposed&) = delete;

    [[nodiscard]] TermedGraph view() const { return {graph_.view(), terms_}; }

  private:
    void split_pool(const TermedGraph& edges);

    OwnedGraph graph_;
    EdgeTerms terms_;
    Buffer<double> value_;
    Buffer<BreakRange> range_;
    std::vector<double> row_base_;
};

// Fills stars and bundles with the edges of rows or of columns, at given prices.
class EdgeLoader {
  public:
    EdgeLoader(const Graph& graph, const EdgeTerms& terms);

    [[nodiscard]] Star row_star() const { return {terms().curve, rates_vary(terms()), bounded()}; }
    [[nodiscard]] Bundle row_bundle() const {
        return {terms().curve, rates_vary(terms()), bounded()};
    }
    void load_row(Index r, DoubleDouble price, const DoubleDouble* column_prices, Star& star) const;
    // The rows must have one degree.
    void load_rows(const Bundle::Slots<Index>& rows, const DoubleDouble* row_prices,
                   const DoubleDouble* column_prices, Bundle& bundle) const;

    // Bundles read their rows out of order, which the processor does not foresee.
    BALLOC_INLINE static void prefetch_row(const TermedGraph& edges, Index r) {
        const Offset first = edges.graph.start[r];
        prefetch(edges.graph.column.data() + first);
        prefetch(edges.terms.row_base.data() + r);
        if (!edges.terms.row_rate.empty()) prefetch(edges.terms.row_rate.data() + r);
        if (!edges.terms.range.empty()) prefetch(edges.terms.range.data() + first);
        if (!edges.terms.value.empty()) prefetch(edges.terms.value.data() + first);
        if (edges.terms.pool != kNone) prefetch(edges.terms.pooled_base.data() + r);
    }

    // One of these two must come before any call about columns. The first returns a graph with a
    // row for each column, and the second is for a caller who has that already.
    Graph index_columns(Control& control);
    void borrow_columns(const TermedGraph& by_column) { by_column_ = by_column; }

    [[nodiscard]] Star column_star() const;
    [[nodiscard]] Bundle column_bundle() const;
    void load_column(Index c, DoubleDouble price, const DoubleDouble* row_prices, Star& star) const;
    void load_columns(const Bundle::Slots<Index>& columns, const DoubleDouble* column_prices,
                      const DoubleDouble* row_prices, Bundle& bundle) const;

    [[nodiscard]] const EdgeTerms& terms() const { return by_row_.terms; }
    [[nodiscard]] const TermedGraph& by_row() const { return by_row_; }
    [[nodiscard]] const TermedGraph& by_column() const { return by_column_; }

  private:
    [[nodiscard]] bool bounded() const { return !terms().range.empty() || !row_bound_.empty(); }
    // Among the edges of one row.
    [[nodiscard]] static bool rates_vary(const EdgeTerms& terms) {
        return terms.absolute || !terms.column_rate.empty();
    }
    // Writes edge i at [i * Stride], and returns the rate that all edges share.
    template <bool OfRow, Index Stride>
    double load(Index vertex, DoubleDouble price, const DoubleDouble* other_prices,
                const EdgeArrays& edges) const;
    template <bool OfRow>
    void load_bundle(const Bundle::Slots<Index>& vertices, const DoubleDouble* own_prices,
                     const DoubleDouble* other_prices, Bundle& bundle) const;
    template <bool OfRow, bool RatesVary>
    void load_plain(const Bundle::Slots<Index>& vertices, const DoubleDouble* own_prices,
                    const DoubleDouble* other_prices, Bundle& bundle) const;
    template <Index Stride>
    void add_limits(double limit, View<Index> others, View<double> theirs,
                    const EdgeArrays& edges) const;

    TermedGraph by_row_, by_column_;
    std::unique_ptr<Transposed> transposed_;  // holds `by_column_`, unless that is borrowed
    // The factors of the limit, or for an exponential their logarithms.
    std::vector<double> row_bound_, column_bound_;
};

}  // namespace balloc
