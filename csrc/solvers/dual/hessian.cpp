#include "solvers/dual/hessian.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/chunks.hpp"

namespace balloc {
namespace {

// With fewer entries a pass ends sooner than another thread could join it.
constexpr Offset kParallelEntries = 1 << 14;

}  // namespace

void Hessian::Lane::add_row(const Slopes& slopes, const float* damping, double slope,
                            double cap_slope) {
    const View<Index> columns = slopes.columns;
    const double whole = slope + cap_slope, inverse = 1 / whole;
    Entry* entry = entries.data() + used;
    double* __restrict by_column = sums.data();
    Index size = 0;
    double grounded = cap_slope, shares = 0;
    for (Index i = 0; i < count(columns); ++i) {
        const Index c = columns[i];
        const int skipped =
            static_cast<int>(std::signbit(damping[c])) | static_cast<int>(std::signbit(slopes[i]));
        const double edge_slope = std::abs(slopes[i]), exact_share = edge_slope * inverse;
        const double stored = 1 - skipped, loose = edge_slope * skipped;
        const auto share = static_cast<float>(exact_share);
        entry[size] = {c, share};
        size += 1 - skipped;
        // The diagonal is built from the rounded shares, so that the matrix stays a Laplacian.
        const double kept = share * stored;
        grounded += loose, shares += kept;
        by_column[2 * Offset{c}] += whole * kept + loose;
        by_column[2 * Offset{c} + 1] += edge_slope * (1 - exact_share * stored);
    }
    const double ground = grounded * inverse, total = ground + shares;
    if (size == 1) {
        // The row joins no two columns, so it is eliminated here and now.
        by_column[2 * Offset{entry->column}] -= whole * shares * (shares / total - kDiagonalSafety);
        by_column[2 * Offset{entry->column} + 1] += whole * shares * kDiagonalSafety;
    }
    if (size <= 1) return;
    rows.push_back({size, whole, ground, total});
    used += size;
}

void Hessian::Lane::add_fixed_row(const Slopes& slopes) {
    for (Index i = 0; i < count(slopes.columns); ++i) {
        double* sum = sums.data() + 2 * Offset{slopes.columns[i]};
        sum[0] += std::abs(slopes[i]), sum[1] += std::abs(slopes[i]);
    }
}

void Hessian::Lane::reset(Offset edges, Index most_rows) {
    rows.clear();
    rows.reserve(most_rows);
    used = 0;
    entries.resize(edges + 1);
    std::ranges::fill(sums, 0.0);
}

// A counting sort within each window of rows, which keeps neighbours near each other.
void Hessian::Lane::group_rows_by_size() {
    constexpr Index kWindow = 2048, kFewestRows = 256, kLong = 24;
    Buffer<Row> old_rows;
    Buffer<Entry> old_entries;
    Offset first_entry = 0;
    for (Index first = 0; count(rows) - first >= kFewestRows; first += kWindow) {
        const std::span<Row> window =
            std::span(rows).subspan(first, std::min(kWindow, count(rows) - first));
        std::array<Offset, kLong + 2> next_row{}, next_entry{};
        for (const Row& row : window) {
            const Index group = std::min(row.size, kLong);
            ++next_row[group + 1], next_entry[group + 1] += row.size;
        }
        std::partial_sum(next_row.begin(), next_row.end(), next_row.begin());
        std::partial_sum(next_entry.begin(), next_entry.end(), next_entry.begin());
        Entry* window_entries = entries.data() + first_entry;
        first_entry += next_entry.back();
        if (next_entry.back() > Offset{kLong} * count(window)) continue;
        old_rows.assign(window.begin(), window.end());
        old_entries.assign(window_entries, window_entries + next_entry.back());
        const Entry* from = old_entries.data();
        for (const Row& row : old_rows) {
            const Index group = std::min(row.size, kLong);
            window[next_row[group]++] = row;
            std::copy_n(from, row.size, window_entries + next_entry[group]);
            next_entry[group] += row.size, from += row.size;
        }
    }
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

void Hessian::multiply_reduced(View<double> x, std::span<double> product, Control& control,
                               View<double> extra) {
    scatter_rows(control, [&](Index, const Row& row, View<Entry> entries) {
        return row.slope / row.total * weighted_sum(entries, x.data());
    });
    for_each_index(count(x), control, [&](Index c) {
        const double more = extra.empty() ? 0.0 : extra[c];
        double total = (column_slopes_[c] + more) * x[c];
        for (const Lane& part : lanes_) total -= part.sums[c];
        product[c] = more < kInfinity ? total : 0.0;
    });
}

}  // namespace balloc
