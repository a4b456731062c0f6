// The System of a graph that is in memory.
#pragma once

#include "solvers/dual/edge_terms.hpp"
#include "solvers/dual/schur_solver.hpp"

namespace balloc {

// A cap may be infinite. An infinite target keeps a price where it is.
struct Rows {
    View<double> target, cap;
    std::span<DoubleDouble> price;  // the start, which is kept up to date
};

class Elimination final : public System {
  public:
    // Borrows everything.
    Elimination(const Graph& graph, const EdgeTerms& terms, const Rows& rows, Control& control);

    // For a system that outlives the call in which it was made.
    void use(Control& control) { control_ = &control; }

    // It keeps a view of the prices.
    void evaluate(View<DoubleDouble> prices, std::span<double> load) override;
    void linearise(View<float> column_damping, double cap_damping,
                   std::span<double> diagonal) override;
    Offset solve(const NewtonEquation& equation, std::span<double> direction) override {
        return solver_.solve(hessian_, equation, direction, *control_);
    }
    bool relabel(const Columns& columns, View<double> load, double leeway,
                 std::span<DoubleDouble> prices) override;
    bool solve_locally(const Columns& columns, View<Index> chosen, double tolerance,
                       std::span<DoubleDouble> prices) override;

    // The product with the Hessian in the columns' prices.
    void multiply(View<double> x, std::span<double> product) {
        hessian_.multiply_reduced(x, product, *control_);
    }

  private:
    [[nodiscard]] double below_cap(Index r) const {
        return DoubleDouble{rows_.cap[r]}.minus(rows_.price[r]);
    }
    void balance_row(Index r, Star& star);
    void linearise_row(Index r, Star& star, const float* damping, double cap_damping,
                       Hessian::Lane& lane);

    Graph graph_;
    EdgeLoader loader_;
    Rows rows_;
    Control* control_;
    View<DoubleDouble> prices_;

    std::vector<Index> cuts_;  // the first row of each lane
    std::vector<Offset> lane_edges_;
    std::vector<Star> stars_;  // by lane
    Hessian hessian_;
    SchurSolver solver_;
};

}  // namespace balloc
