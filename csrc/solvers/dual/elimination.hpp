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
    Elimination(const Graph& graph, const EdgeTerms& terms, const Rows& rows, Control& control,
                GraphSide contracts = GraphSide::rows);

    // For a caller who has the same edges by column.
    void borrow_columns(const TermedGraph& by_column) { loader_.borrow_columns(by_column); }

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
    bool shift_clusters(const Columns& columns, std::span<DoubleDouble> prices) override;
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
    // One lane's scratch.
    struct Workspace {
        Star star;
        Bundle bundle;
    };
    struct Dampings {
        const float* column;
        double cap;
    };

    bool prefetch_row(Index r) const;  // always true, as for_bundles() needs it
    void balance_row(Index r, Star& star, double* load);
    void balance_rows(const Bundle::Slots<Index>& rows, Workspace& space, double* load);
    void linearise_lane(Index lane, Dampings damping);
    // Its edges' slopes are `stride` apart, and add up to `slope`.
    void add_to_hessian(Index r, const double* slopes, Index stride, double slope, Dampings damping,
                        Hessian::Lane& lane) const;

    Graph graph_;
    EdgeLoader loader_;
    Rows rows_;
    Control* control_;
    bool bundled_;
    View<DoubleDouble> prices_;

    std::vector<Index> cuts_;  // the first row of each lane
    std::vector<Offset> lane_edges_;
    std::vector<Workspace> spaces_;  // by lane
    Hessian hessian_;
    SchurSolver solver_;
};

}  // namespace balloc
