// The dual problem: prices that balance a bipartite graph whose edges respond to them.
//
// An edge's amount rises with its row's price and falls with its column's. Sought are prices with
//     a row's total    <= its target, and equal to it unless its price is at its cap;
//     a column's load  <= its target, and equal to it unless its price is at its floor.
// They maximise a concave function. A System eliminates the rows: given the columns' prices, it
// balances each row exactly. newton() then climbs in the columns' prices.
//
// The conditions are symmetric: negating all prices swaps rows with columns and caps with floors.
#pragma once

#include "balloc/curves.hpp"
#include "core/control.hpp"

namespace balloc {

// A floor may be minus infinity. An infinite target and floor keep a price where it is.
// Scales are positive, and imbalances are measured against them.
struct Columns {
    View<double> target, floor, scale;
};

// (Hessian + extra) * direction = gradient, with a value for every column.
struct NewtonEquation {
    View<double> gradient;
    View<double> extra;     // more of the diagonal; infinite for a column that must not move
    View<double> diagonal;  // of the Hessian alone
    View<double> scale;
    double goal;  // for the Euclidean norm of residual / scale
};

class System {
  public:
    virtual ~System() = default;

    // Sets the columns' prices, balances the rows and gives each column's load.
    virtual void evaluate(View<DoubleDouble> prices, std::span<double> load) = 0;

    // Builds the Hessian at the prices last evaluated, and gives its diagonal. Each column has a
    // damping for its edges (see ResponseKernels), whose sign bit is set if its price is fixed.
    virtual void linearise(View<float> column_damping, double cap_damping,
                           std::span<double> diagonal) = 0;

    // Returns the number of products with the Hessian that it took.
    virtual Offset solve(const NewtonEquation& equation, std::span<double> direction) = 0;

    // Optional. Balances columns one by one against the rows' prices, and says whether it did. It
    // leaves a column alone whose load is within the share `leeway` of its scale from its target.
    virtual bool relabel(const Columns& /*columns*/, View<double> /*load*/, double /*leeway*/,
                         std::span<DoubleDouble> /*prices*/) {
        return false;
    }

    // Optional. Shifts each cluster that floats (see dual/clusters.hpp), and says if any moved.
    virtual bool shift_clusters(const Columns& /*columns*/, std::span<DoubleDouble> /*prices*/) {
        return false;
    }

    // Optional. Solves the problem for the `chosen` columns alone, and says whether it did.
    virtual bool solve_locally(const Columns& /*columns*/, View<Index> /*chosen*/,
                               double /*tolerance*/, std::span<DoubleDouble> /*prices*/) {
        return false;
    }
};

}  // namespace balloc
