#include "solvers/dual/edge_terms.hpp"

namespace balloc {

EdgeLoader::EdgeLoader(const Graph& graph, const EdgeTerms& terms)
    : graph_(graph),
      terms_(terms),
      row_bound_(terms.row_limit.begin(), terms.row_limit.end()),
      column_bound_(terms.column_limit.begin(), terms.column_limit.end()) {
    if (terms.curve.shape != Curve::Shape::exponential) return;
    for (double& bound : row_bound_) bound = terms.curve.bound_for(bound);
    for (double& bound : column_bound_) bound = terms.curve.bound_for(bound);
}

Star EdgeLoader::row_star() const {
    return {terms_.curve, terms_.absolute || !terms_.column_rate.empty(), bounded()};
}

Star EdgeLoader::column_star() const {
    return {terms_.curve, terms_.absolute || !terms_.row_rate.empty(), bounded()};
}

template <class EdgeAt>
void EdgeLoader::gather(View<Index> others, EdgeAt edge_at, double centre_base,
                        const double* other_base, DoubleDouble price,
                        const DoubleDouble* other_price, double sign,
                        const EdgeArrays& edges) const {
    const Index size = count(others);
    const double scale = sign * edges.common_rate;
    double* __restrict base = edges.base, * __restrict x = edges.x;
    if (terms_.value.empty()) {
        for (Index i = 0; i < size; ++i) {
            base[i] = centre_base * other_base[others[i]];
            x[i] = scale * price.minus(other_price[others[i]]);
        }
    } else {
        // A value may cancel nearly all of the prices, so it is added while they have every digit.
        const double* value = terms_.value.data();
        const double value_scale = sign * terms_.value_scale;
        for (Index i = 0; i < size; ++i) {
            base[i] = centre_base * other_base[others[i]];
            x[i] =
                scale * price.plus(value_scale * value[edge_at(i)]).minus(other_price[others[i]]);
        }
    }
    if (const double offset = edges.common_rate * terms_.value_offset; offset != 0) {
        for (Index i = 0; i < size; ++i) x[i] += offset;
    }
    if (terms_.range.empty()) return;
    const BreakRange* range = terms_.range.data();
    const double* breaks = terms_.breaks;
    for (Index i = 0; i < size; ++i) {
        const Range bounds = range[edge_at(i)].among(breaks);
        edges.low[i] = bounds.low, edges.high[i] = bounds.high;
    }
}

void EdgeLoader::add_limits(double limit, View<Index> others, View<double> theirs,
                            const EdgeArrays& edges) const {
    std::fill_n(edges.low, others.size(), 0.0);
    if (limit == kInfinity) {
        std::fill_n(edges.high, others.size(), kInfinity);
    } else if (terms_.curve.shape == Curve::Shape::exponential) {
        for (Index i = 0; i < count(others); ++i) edges.high[i] = limit + theirs[others[i]];
    } else {
        for (Index i = 0; i < count(others); ++i) edges.high[i] = limit * theirs[others[i]];
    }
    if (terms_.curve.shape != Curve::Shape::table) return;
    for (Index i = 0; i < count(others); ++i) edges.high[i] = terms_.curve.bound_for(edges.high[i]);
}

void EdgeLoader::apply_rates(Index size, const EdgeArrays& edges) const {
    double* __restrict rate = edges.rate, * __restrict x = edges.x;
    if (const double* __restrict base = edges.base; terms_.absolute) {
        for (Index i = 0; i < size; ++i) rate[i] = base[i] > 0 ? rate[i] / base[i] : 0.0;
    }
    for (Index i = 0; i < size; ++i) x[i] *= rate[i];
}

void EdgeLoader::load_row(Index r, DoubleDouble price, const DoubleDouble* column_prices,
                          Star& star) const {
    const View<Index> row = graph_.row(r);
    const Index size = count(row);
    EdgeArrays& edges = star.reset(size);
    const double row_rate = terms_.row_rate.empty() ? 1.0 : terms_.row_rate[r];
    edges.common_rate = edges.rates_vary ? 1.0 : row_rate;
    const auto edge_at = [first = graph_.start[r]](Index i) { return first + i; };
    gather(row, edge_at, terms_.row_base[r], terms_.column_base.data(), price, column_prices, 1.0,
           edges);
    const bool pooled = size > 0 && row.back() == terms_.pool;
    if (pooled) edges.base[size - 1] = terms_.pooled_base[r];
    if (!row_bound_.empty()) add_limits(row_bound_[r], row, column_bound_, edges);
    if (!edges.rates_vary) return;
    if (terms_.column_rate.empty()) {
        std::fill_n(edges.rate, size, row_rate);
    } else {
        for (Index i = 0; i < size; ++i) edges.rate[i] = terms_.column_rate[row[i]];
    }
    if (pooled && terms_.absolute) edges.rate[size - 1] *= terms_.pooled_edges[r];
    apply_rates(size, edges);
}

Graph EdgeLoader::index_columns(Control& control) {
    if (count(by_column_.start) > graph_.columns) return by_column_.view();
    if (terms_.value.empty() && terms_.range.empty()) {
        by_column_ = transpose(graph_, control);
    } else {
        // The low bits of an edge's offset are enough to tell its place in its row.
        place_in_row_.resize(graph_.edges());
        transpose_into(by_column_, graph_, control, [&](Offset from, Offset to) {
            place_in_row_[to] = static_cast<Index>(from);
        });
    }
    return by_column_.view();
}

void EdgeLoader::load_column(Index c, DoubleDouble price, const DoubleDouble* row_prices,
                             Star& star) const {
    const View<Index> rows = by_column_.view().row(c);
    const Index size = count(rows);
    EdgeArrays& edges = star.reset(size);
    const double column_rate = terms_.column_rate.empty() ? 1.0 : terms_.column_rate[c];
    edges.common_rate = edges.rates_vary ? 1.0 : column_rate;
    const auto edge_at = [&](Index i) { return edge_of_column(c, i); };
    gather(rows, edge_at, terms_.column_base[c], terms_.row_base.data(), price, row_prices, -1.0,
           edges);
    if (!row_bound_.empty()) add_limits(column_bound_[c], rows, row_bound_, edges);
    if (!edges.rates_vary) return;
    if (terms_.row_rate.empty()) {
        std::fill_n(edges.rate, size, column_rate);
    } else {
        for (Index i = 0; i < size; ++i) edges.rate[i] = terms_.row_rate[rows[i]];
    }
    apply_rates(size, edges);
}

}  // namespace balloc
