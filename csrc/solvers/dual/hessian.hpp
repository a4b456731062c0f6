// The dual's curvature: the Laplacian of the bipartite graph, with each edge weighted by its slope.
//
// Only edges between a free row and a free column are stored, in eight bytes each. Any other edge
// grounds its free end: it adds to the diagonal alone. So does a faint edge, at both its ends. Near
// the answer that is every edge at a bound, which in a nearly linear problem is most of them.
#pragma once

#include "core/graph.hpp"

namespace balloc {

enum class GraphSide { rows, columns };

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
    // The slopes of one row's edges.
    struct Slopes {
        View<Index> columns;
        const double* values;
        Offset stride;

        [[nodiscard]] double operator[](Index i) const { return values[i * stride]; }
    };
    // A run of rows that one task builds and multiplies.
    struct alignas(64) Lane {
        Buffer<Row> rows;
        Index first_row = 0;  // in a numbering of the stored rows
        Buffer<Entry> entries;
        Offset used = 0;
        Buffer<double> sums;  // scratch; while building, each column's slope and reduced diagonal

        // Starts anew, with room for so many edges and rows.
        void reset(Offset edges, Index most_rows);
        // The sign bit of a damping marks a fixed column, and that of a slope a faint edge.
        void add_row(const Slopes& slopes, const float* damping, double slope, double cap_slope);
        // For a row that is held at its cap.
        void add_fixed_row(const Slopes& slopes);
        // Puts short rows of one size together, so that the branches of a product are predicted.
        void group_rows_by_size();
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
    // The product with the matrix that is left once the rows are eliminated. `extra` is empty, or
    // as in NewtonEquation.
    void multiply_reduced(View<double> x, std::span<double> product, Control& control,
                          View<double> extra = {});

    // The sum of share * x[column].
    [[nodiscard]] static double weighted_sum(View<Entry> entries, const double* x) {
        return sum_of(count(entries),
                      [&](Index i) { return entries[i].share * x[entries[i].column]; });
    }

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
