// How edges respond to prices, as vector kernels over the edges of one vertex.
//
// An edge carries base * curve(x), where x rises with its row's price and falls with its column's.
// The arrays are padded to whole groups and summed in a fixed order, so that every instruction set
// gives the same bits.
#pragma once

#include "balloc/curves.hpp"
#include "core/types.hpp"

namespace balloc {

inline constexpr Index kGroup = 8;  // doubles in the widest vector register

// A function that does not fall.
struct Curve {
    enum class Shape { clamp, exponential, table };  // 1 + x but not below 0; exp(x); `table`

    Shape shape = Shape::clamp;
    Table table = {};

    [[nodiscard]] double at(double x) const;
    // What EdgeArrays::high must hold to keep the curve's value at or below `ratio`.
    [[nodiscard]] double bound_for(double ratio) const;
};

struct EdgeArrays {
    double *base, *x;
    double* rate;  // the rise of x for a unit of price; read only if `rates_vary`
    // Read only if `bounded`. They bound a clamp's value. Of the other curves `high` bounds x.
    double *low, *high;
    double *amount, *slope;  // the kernels' output
    Index padded_size = 0;
    double common_rate = 1.0;
    bool rates_vary = false, bounded = false;
};

struct Response {
    double amount, slope;  // the slope is for a unit of price
};

struct ResponseKernels {
    // Fills `amount` for a price that has moved by `step`, and returns the totals.
    Response (*respond)(const Table& table, const EdgeArrays& edges, double step);
    // Fills `slope` and returns its total. `amount` must hold a damping for each edge: one that is
    // a distance d from where its curve is steep gets damping / (damping + d) of that slope, which
    // tells a Newton step how far away the kink is.
    double (*damped_slopes)(const Table& table, const EdgeArrays& edges);
};

// For the instruction set in use.
[[nodiscard]] ResponseKernels response_kernels(Curve::Shape shape, bool rates_vary, bool bounded);

// The change in x that takes edge i from `x` to where its curve is steep.
[[nodiscard]] double distance_to_steep(const Curve& curve, const EdgeArrays& edges, Index i,
                                       double x);

}  // namespace balloc
