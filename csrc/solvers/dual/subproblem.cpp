#include "solvers/dual/subproblem.hpp"

#include "solvers/dual/solve_dual.hpp"

namespace balloc {
namespace {

void append(Subproblem::Side& side, Index origin, double target, double limit, DoubleDouble price) {
    side.origin.push_back(origin);
    side.target.push_back(target);
    side.limit.push_back(limit);
    side.price.push_back(price);
}

}  // namespace

Index Subproblem::add_column(Index origin, double target, double floor, double scale,
                             DoubleDouble price) {
    if (origin == whole_.pool) {
        if (pool_ != kNone) return pool_;
        pool_ = graph_.columns;
    }
    append(columns, origin, target, floor, price);
    scale_.push_back(scale);
    return graph_.columns++;
}

void Subproblem::add_row(Index origin, double target, double cap, DoubleDouble price) {
    append(rows, origin, target, cap, price);
    graph_.end_row();
}

void Subproblem::add_edge(Index column, const EdgeTerms& from, Offset offset) {
    graph_.column.push_back(column);
    ++graph_.start.back();
    if (!from.value.empty()) value_.push_back(from.value[offset]);
    if (!from.range.empty()) range_.push_back(from.range[offset]);
}

NewtonReport Subproblem::solve(const NewtonOptions& options, Control& control) {
    EdgeTerms terms = whole_;
    std::vector<std::vector<double>> storage;
    const auto restrict_to = [&](const Side& side, View<double>& values) {
        if (values.empty()) return;
        std::vector<double>& restricted = storage.emplace_back(side.origin.size());
        for (Index k = 0; k < count(restricted); ++k) restricted[k] = values[side.origin[k]];
        values = restricted;
    };
    for (View<double>* values : {&terms.row_base, &terms.row_rate, &terms.row_limit,
                                 &terms.pooled_base, &terms.pooled_edges}) {
        restrict_to(rows, *values);
    }
    for (View<double>* values : {&terms.column_base, &terms.column_rate, &terms.column_limit})
        restrict_to(columns, *values);
    terms.value = value_, terms.range = range_, terms.pool = pool_;
    return solve_dual({graph_.view(), terms}, {rows.target, rows.limit, rows.price},
                      {columns.target, columns.limit, scale_}, columns.price, options, control);
}

}  // namespace balloc
