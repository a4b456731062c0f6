#include "solvers/dual/hessian.hpp"

#include <algorithm>
#include <cmath>

#include "core/chunks.hpp"

namespace balloc {
namespace {

// With fewer entries a pass ends sooner than another thread could join it.
constexpr Offset kParallelEntries = 1 << 14;

}  // namespace

void Hessian::Lane::add_row(View<Index> columns, const double* slopes, const float* damping,
                            double slope, double cap_slope) {
    const double whole = slope + cap_slope, inverse = 1 / whole;
    Entry* entry = entries.data() + used;
    Index size = 0;
    double grounded = cap_slope;
    for (Index i = 0; i < count(columns); ++i) {
        const auto fixed = static_cast<Index>(std::signbit(damping[columns[i]]));
        entry[size] = {columns[i], static_cast<float>(slopes[i] * inverse)};
        size += 1 - fixed;
        grounded += slopes[i] * fixed;
    }
    if (size == 0) return;
    const double ground = grounded * inverse;
    const double total = ground + sum_of(size, [&](Index i) { return entry[i].share; });
    const double scale = 1 / total;
    for (Index i = 0; i < size; ++i) {
        const double edge_slope = whole * entry[i].share;
        double* sum = sums.data() + 2 * Offset{entry[i].column};
        const double reduced = edge_slope * (1 - entry[i].share * scale);
        sum[0] += edge_slope, sum[1] += reduced;
    }
    rows.push_back({size, whole, ground, total});
    used += size;
}

void Hessian::Lane::add_fixed_row(View<Index> columns, const double* slopes) {
    for (Index i = 0; i < count(columns); ++i) {
        double* sum = sums.data() + 2 * Offset{columns[i]};
        sum[0] += slopes[i], sum[1] += slopes[i];
    }
}

void Hessian::Lane::reset(Offset edges) {
    rows.clear();
    used = 0;
    entries.resize(edges + 1);
    std::ranges::fill(sums, 0.0);
}

void Hessian::reserve(Index lanes, Index columns) {
    lanes_.resize(lanes);
    column_slopes_.resize(columns);
    for (Lane& part : lanes_) part.sums.resize(2 * Offset{columns});
}

void Hessian::finish(std::span<double> reduced_diagonal, Control& control) {
    rows_ = 0;
    for (Lane& part : lanes_) part.first_row = std::exchange(rows_, rows_ + count(part.rows));
    for_each_index(count(column_slopes_), control, [&](Index c) {
        double slope = 0, reduced = 0;
        for (const Lane& part : lanes_) {
            slope += part.sums[2 * Offset{c}];
            reduced += part.sums[2 * Offset{c} + 1];
        }
        column_slopes_[c] = slope + kDiagonalSafety * slope;
        reduced_diagonal[c] = std::max(reduced, 0.0) + kDiagonalSafety * slope;
    });
}

Offset Hessian::entries() const {
    Offset total = 0;
    for (const Lane& part : lanes_) total += part.used;
    return total;
}

void Hessian::for_lanes(Control& control, const std::function<void(Index)>& task) const {
    control.tick(entries());
    if (entries() > kParallelEntries) return control.parallel(count(lanes_), task);
    for (Index k = 0; k < count(lanes_); ++k) task(k);
}

double Hessian::weighted_sum(View<Entry> entries, const double* x) {
    return sum_of(count(entries), [&](Index i) { return entries[i].share * x[entries[i].column]; });
}

// Leaves in each lane's sums, by column, the total of share * factor(row number, row, entries).
template <class Factor>
void Hessian::scatter_rows(Control& control, Factor factor) {
    for_lanes(control, [&](Index k) {
        Lane& part = lanes_[k];
        double* __restrict sums = part.sums.data();
        std::fill_n(sums, column_slopes_.size(), 0.0);
        const Entry* entry = part.entries.data();
        Index number = part.first_row;
        for (const Row& row : part.rows) {
            const double value = factor(number++, row, View<Entry>(entry, row.size));
            const Entry* end = entry + row.size;
            // A row's columns are distinct, so two can be read before either is written.
            for (; entry + 1 < end; entry += 2) {
                const Entry a = entry[0], b = entry[1];
                const double first = sums[a.column], second = sums[b.column];
                sums[a.column] = first + value * a.share;
                sums[b.column] = second + value * b.share;
            }
            if (entry < end) sums[entry->column] += value * entry->share;
            entry = end;
        }
    });
}

void Hessian::spread(View<double> by_row, View<double> factor, std::span<double> by_column,
                     Control& control) {
    scatter_rows(control,
                 [&](Index r, const Row& row, View<Entry>) { return row.slope * by_row[r]; });
    const double *first = lanes_[0].sums.data(), *last = lanes_.back().sums.data();
    if (lanes_.size() == 2) {
        return for_each_index(count(by_column), control,
                              [&](Index c) { by_column[c] = (first[c] + last[c]) * factor[c]; });
    }
    for_each_index(count(by_column), control, [&](Index c) {
        double total = 0;
        for (const Lane& part : lanes_) total += part.sums[c];
        by_column[c] = total * factor[c];
    });
}

void Hessian::multiply_reduced(View<double> x, std::span<double> product, Control& control) {
    scatter_rows(control, [&](Index, const Row& row, View<Entry> entries) {
        return row.slope * weighted_sum(entries, x.data()) / row.total;
    });
    for_each_index(count(x), control, [&](Index c) {
        product[c] = column_slopes_[c] * x[c];
        for (const Lane& part : lanes_) product[c] -= part.sums[c];
    });
}

}  // namespace balloc
