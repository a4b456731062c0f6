// The dual's curvature: the Laplacian of the bipartite graph, with each edge weighted by its slope.
//
// Only edges between a free row and a free column are stored, in eight bytes each. Any other edge
// grounds its free end: it adds to the diagonal alone.
#pragma once

#include "core/control.hpp"
#include "core/types.hpp"

namespace balloc {

class Hessian {
  public:
    struct Entry {
        Index column;
        float share;  // of the row's slope, so that its range is that of a double
    };
    struct Row {
        Index size;
        double slope;   // of all its edges
        double ground;  // the share that is not stored
        double total;   // ground + the stored shares, which is 1 but for their rounding
    };
    // A run of rows that one task builds and multiplies.
    struct alignas(64) Lane {
        std::vector<Row> rows;
        Index first_row = 0;  // in a numbering of the stored rows
        Buffer<Entry> entries;
        Offset used = 0;
        Buffer<double> sums;  // scratch; while building, each column's slope and reduced diagonal

        // Starts anew, with room for so many edges.
        void reset(Offset edges);
        // An entry is made for each edge whose damping has no sign bit.
        void add_row(View<Index> columns, const double* slopes, const float* damping, double slope,
                     double cap_slope);
        // For a row that is held at its cap.
        void add_fixed_row(View<Index> columns, const double* slopes);
    };

    // Makes the lanes and their scratch.
    void reserve(Index lanes, Index columns);
    [[nodiscard]] Lane& lane(Index k) { return lanes_[k]; }
    // After the last row. It gives the diagonal that is left once the rows are eliminated.
    void finish(std::span<double> reduced_diagonal, Control& control);

    [[nodiscard]] View<Lane> lanes() const { return lanes_; }
    [[nodiscard]] Offset entries() const;
    [[nodiscard]] Index rows() const { return rows_; }
    [[nodiscard]] View<double> column_slopes() const { return column_slopes_; }

    // Calls task(row number, row, its entries) for every stored row, in parallel.
    template <class Task>
    void for_rows(Control& control, Task task) const {
        for_lanes(control, [&](Index k) {
            const Entry* entry = lanes_[k].entries.data();
            Index number = lanes_[k].first_row;
            for (const Row& row : lanes_[k].rows) {
                task(number++, row, View<Entry>(entry, row.size));
                entry += row.size;
            }
        });
    }

    // by_column = factor * (the stored slopes, transposed) * by_row.
    void spread(View<double> by_row, View<double> factor, std::span<double> by_column,
                Control& control);
    // The product with the matrix that is left once the rows are eliminated.
    void multiply_reduced(View<double> x, std::span<double> product, Control& control);

    // The sum of share * x[column].
    [[nodiscard]] static double weighted_sum(View<Entry> entries, const double* x);

  private:
    void for_lanes(Control& control, const std::function<void(Index)>& task) const;
    template <class Factor>
    void scatter_rows(Control& control, Factor factor);

    std::vector<Lane> lanes_;
    Index rows_ = 0;
    Buffer<double> column_slopes_;
};

// A diagonal that is larger by this share stays positive definite in spite of rounding.
inline constexpr double kDiagonalSafety = 0x1p-48;

}  // namespace balloc
