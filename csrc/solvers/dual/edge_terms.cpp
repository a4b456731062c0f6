#include "solvers/dual/edge_terms.hpp"

namespace balloc {

Transposed::Transposed(const TermedGraph& edges, Control& control)
    : terms_(edges.terms), value_(edges.terms.value.size()), range_(edges.terms.range.size()) {
    transpose_into(graph_, edges.graph, control, [&](Offset from, Offset to) {
        if (!value_.empty()) value_[to] = edges.terms.value[from];
        if (!range_.empty()) range_[to] = edges.terms.range[from];
    });
    terms_.value = value_, terms_.range = range_;
    std::swap(terms_.row_base, terms_.column_base);
    std::swap(terms_.row_rate, terms_.column_rate);
    std::swap(terms_.row_limit, terms_.column_limit);
    terms_.pool = kNone, terms_.pooled_base = terms_.pooled_edges = {};
    if (edges.terms.pool == edges.graph.columns - 1 && edges.terms.pool != kNone) split_pool(edges);
}

void Transposed::split_pool(const TermedGraph& edges) {
    const EdgeTerms& terms = edges.terms;
    row_base_.reserve(Offset{terms.pool} + edges.graph.rows());
    row_base_.assign(terms.column_base.begin(), terms.column_base.begin() + terms.pool);
    graph_.start.pop_back();
    graph_.start.reserve(row_base_.capacity() + 1);
    for (Index r = 0; r < edges.graph.rows(); ++r) {
        const Offset next = graph_.start.back();
        const bool pooled = next < edges.graph.edges() && graph_.column[next] == r;
        graph_.start.push_back(next + static_cast<Offset>(pooled));
        row_base_.push_back(pooled ? terms.pooled_base[r] / terms.row_base[r] : 0.0);
    }
    terms_.row_base = row_base_;
}

EdgeLoader::EdgeLoader(const Graph& graph, const EdgeTerms& terms)
    : by_row_{graph, terms},
      row_bound_(terms.row_limit.begin(), terms.row_limit.end()),
      column_bound_(terms.column_limit.begin(), terms.column_limit.end()) {
    if (terms.curve.shape != Curve::Shape::exponential) return;
    for (double& bound : row_bound_) bound = terms.curve.bound_for(bound);
    for (double& bound : column_bound_) bound = terms.curve.bound_for(bound);
}

Graph EdgeLoader::index_columns(Control& control) {
    if (by_column_.graph.start.empty()) {
        transposed_ = std::make_unique<Transposed>(by_row_, control);
        by_column_ = transposed_->view();
        // Of the pool's rows only the first has a column, and that is never loaded.
        by_column_.graph.start = by_column_.graph.start.first(by_row_.graph.columns + 1);
    }
    return by_column_.graph;
}

Star EdgeLoader::column_star() const {
    return {terms().curve, rates_vary(by_column_.terms), bounded()};
}

Bundle EdgeLoader::column_bundle() const {
    return {terms().curve, rates_vary(by_column_.terms), bounded()};
}

template <Index Stride>
void EdgeLoader::add_limits(double limit, View<Index> others, View<double> theirs,
                            const EdgeArrays& edges) const {
    const Curve& curve = terms().curve;
    const bool adds = curve.shape == Curve::Shape::exponential;
    for (Offset i = 0; i < count(others); ++i) {
        const double other = theirs[others[i]], high = adds ? limit + other : limit * other;
        edges.low[i * Stride] = 0, edges.high[i * Stride] = limit == kInfinity ? limit : high;
    }
    if (curve.shape != Curve::Shape::table) return;
    for (Offset i = 0; i < count(others); ++i)
        edges.high[i * Stride] = curve.bound_for(edges.high[i * Stride]);
}

template <bool OfRow, Index Stride>
BALLOC_INLINE inline double EdgeLoader::load(Index vertex, DoubleDouble price,
                                             const DoubleDouble* other_prices,
                                             const EdgeArrays& edges) const {
    constexpr double kSign = OfRow ? 1 : -1;
    const auto& [graph, own] = OfRow ? by_row_ : by_column_;
    const View<Index> others = graph.row(vertex);
    const Offset first = graph.start[vertex], size = count(others), last = (size - 1) * Stride;
    const double own_rate = own.row_rate.empty() ? 1.0 : own.row_rate[vertex];
    const double common_rate = edges.rates_vary ? 1.0 : own_rate, scale = kSign * common_rate;
    const double own_base = own.row_base[vertex], *other_base = own.column_base.data();
    double* __restrict base = edges.base, * __restrict x = edges.x, * __restrict rate = edges.rate;
    if (own.value.empty()) {
        for (Offset i = 0; i < size; ++i) {
            base[i * Stride] = own_base * other_base[others[i]];
            x[i * Stride] = scale * price.minus(other_prices[others[i]]);
        }
    } else {
        // A value may cancel nearly all of the prices, so it is added while they have every digit.
        const double *value = own.value.data() + first, value_scale = kSign * own.value_scale;
        for (Offset i = 0; i < size; ++i) {
            base[i * Stride] = own_base * other_base[others[i]];
            x[i * Stride] =
                scale * price.plus(value_scale * value[i]).minus(other_prices[others[i]]);
        }
    }
    if (const double offset = common_rate * own.value_offset; offset != 0) {
        for (Offset i = 0; i < size; ++i) x[i * Stride] += offset;
    }
    const bool pooled = size > 0 && others.back() == own.pool;
    if (own.pool != kNone && size > 0) base[last] = pooled ? own.pooled_base[vertex] : base[last];
    if (!own.range.empty()) {
        for (Offset i = 0; i < size; ++i) {
            const Range bounds = own.range[first + i].among(own.breaks);
            edges.low[i * Stride] = bounds.low, edges.high[i * Stride] = bounds.high;
        }
    } else if (!row_bound_.empty()) {
        add_limits<Stride>((OfRow ? row_bound_ : column_bound_)[vertex], others,
                           OfRow ? column_bound_ : row_bound_, edges);
    }
    if (!edges.rates_vary) return common_rate;
    const double* other_rate = own.column_rate.empty() ? nullptr : own.column_rate.data();
    if (!own.absolute) {
        for (Offset i = 0; i < size; ++i) x[i * Stride] *= rate[i * Stride] = other_rate[others[i]];
        return common_rate;
    }
    for (Offset i = 0; i < size; ++i)
        rate[i * Stride] = other_rate == nullptr ? own_rate : other_rate[others[i]];
    if (pooled) rate[last] *= own.pooled_edges[vertex];
    for (Offset i = 0; i <= last; i += Stride)
        x[i] *= rate[i] = base[i] > 0 ? rate[i] / base[i] : 0.0;
    return common_rate;
}

void EdgeLoader::load_row(Index r, DoubleDouble price, const DoubleDouble* column_prices,
                          Star& star) const {
    EdgeArrays& edges = star.reset(by_row_.graph.degree(r));
    edges.common_rate = load<true, 1>(r, price, column_prices, edges);
}

void EdgeLoader::load_column(Index c, DoubleDouble price, const DoubleDouble* row_prices,
                             Star& star) const {
    EdgeArrays& edges = star.reset(by_column_.graph.degree(c));
    edges.common_rate = load<false, 1>(c, price, row_prices, edges);
}

// The terms of most problems, with one loop for all slots, which spares the work of each row.
template <bool OfRow, bool RatesVary>
void EdgeLoader::load_plain(const Bundle::Slots<Index>& vertices, const DoubleDouble* own_prices,
                            const DoubleDouble* other_prices, Bundle& bundle) const {
    constexpr double kSign = OfRow ? 1 : -1;
    const auto& [graph, own] = OfRow ? by_row_ : by_column_;
    Bundle::Slots<Offset> first;
    Bundle::Slots<DoubleDouble> price;
    Bundle::Slots<double> own_base, scale;
    for (Index k = 0; k < kGroup; ++k) {
        const Index v = vertices[k];
        first[k] = graph.start[v], price[k] = own_prices[v], own_base[k] = own.row_base[v];
        bundle.common_rate[k] = own.row_rate.empty() ? 1.0 : own.row_rate[v];
        scale[k] = kSign * bundle.common_rate[k];
    }
    const EdgeArrays edges = bundle.slot(0);
    const Index* column = graph.column.data();
    const double *other_base = own.column_base.data(), *other_rate = own.column_rate.data();
    const Offset degree = graph.degree(vertices[0]);
    for (Offset i = 0, at = 0; i < degree; ++i) {
        for (Index k = 0; k < kGroup; ++k, ++at) {
            const Index other = column[first[k] + i];
            const double base = own_base[k] * other_base[other];
            const double gap = price[k].minus(other_prices[other]);
            const double rate = RatesVary ? other_rate[other] : 1.0;
            edges.base[at] = base, edges.x[at] = RatesVary ? kSign * gap * rate : scale[k] * gap;
            if constexpr (RatesVary) edges.rate[at] = rate;
        }
    }
    for (Offset i = 0, at = 0; i < degree && !own.range.empty(); ++i) {
        for (Index k = 0; k < kGroup; ++k, ++at) {
            const Range bounds = own.range[first[k] + i].among(own.breaks);
            edges.low[at] = bounds.low, edges.high[at] = bounds.high;
        }
    }
    for (Index k = 0; k < kGroup && own.pool != kNone; ++k) {
        double& last = edges.base[(degree - 1) * kGroup + k];
        const std::array<double, 2> bases{last, own.pooled_base[vertices[k]]};
        last = bases[column[first[k] + degree - 1] == own.pool ? 1 : 0];
    }
}

template <bool OfRow>
void EdgeLoader::load_bundle(const Bundle::Slots<Index>& vertices, const DoubleDouble* own_prices,
                             const DoubleDouble* other_prices, Bundle& bundle) const {
    const auto& [graph, own] = OfRow ? by_row_ : by_column_;
    bundle.reset(graph.degree(vertices[0]));
    if (own.value.empty() && own.value_offset == 0 && row_bound_.empty() && !own.absolute) {
        return rates_vary(own)
                   ? load_plain<OfRow, true>(vertices, own_prices, other_prices, bundle)
                   : load_plain<OfRow, false>(vertices, own_prices, other_prices, bundle);
    }
    for (Index k = 0; k < kGroup; ++k) {
        bundle.common_rate[k] =
            load<OfRow, kGroup>(vertices[k], own_prices[vertices[k]], other_prices, bundle.slot(k));
    }
}

void EdgeLoader::load_rows(const Bundle::Slots<Index>& rows, const DoubleDouble* row_prices,
                           const DoubleDouble* column_prices, Bundle& bundle) const {
    load_bundle<true>(rows, row_prices, column_prices, bundle);
}

void EdgeLoader::load_columns(const Bundle::Slots<Index>& columns,
                              const DoubleDouble* column_prices, const DoubleDouble* row_prices,
                              Bundle& bundle) const {
    load_bundle<false>(columns, column_prices, row_prices, bundle);
}

}  // namespace balloc
