// A copy of part of a dual problem, with rows and columns of its own, that is solved on its own.
#pragma once

#include "solvers/dual/edge_terms.hpp"
#include "solvers/dual/newton.hpp"

namespace balloc {

class Subproblem {
  public:
    // `origin` is a vertex's number in the whole problem. An infinite target keeps its price fixed.
    struct Side {
        std::vector<Index> origin;
        std::vector<double> target, limit;  // the limit is a row's cap or a column's floor
        std::vector<DoubleDouble> price;
    };

    // Borrows the terms of the whole problem.
    explicit Subproblem(const EdgeTerms& whole) : whole_(whole) {}

    // Returns the new column's number.
    Index add_column(Index origin, double target, double floor, double scale, DoubleDouble price);
    // Edges are added row by row, each after its row. The edge's terms are those at `offset` of
    // `from`.
    void add_row(Index origin, double target, double cap, DoubleDouble price);
    void add_edge(Index column, const EdgeTerms& from, Offset offset);

    [[nodiscard]] Offset edges() const { return graph_.start.back(); }
    NewtonReport solve(const NewtonOptions& options, Control& control);

    Side rows, columns;

  private:
    const EdgeTerms& whole_;
    OwnedGraph graph_;
    std::vector<double> scale_, value_;
    std::vector<BreakRange> range_;
    Index pool_ = kNone;
};

}  // namespace balloc
