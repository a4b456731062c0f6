// The one dual solver: prices that balance a bipartite graph whose edges answer to them.
//
// An edge's amount rises with its row's price and falls with its column's. Sought are prices with
//     a row's total    <= its target, and equal to it unless its price is at its cap;
//     a column's load  <= its target, and equal to it unless its price is at its floor.
// They maximise a concave dual. A System solves for the rows' prices exactly, given the columns',
// and newton() climbs in the columns' prices by damped, projected Newton steps.
//
// The conditions are symmetric: negating all prices swaps rows with columns and caps with floors.
#pragma once

#include "balloc/curves.hpp"
#include "core/control.hpp"
#include "dual/hessian.hpp"

namespace balloc {

struct Freedom {
    Index place;    // a column's position among the free ones, or kNone
    float damping;  // of its edges; see Line::soften
};

class System {
  public:
    virtual ~System() = default;

    // Sets the columns' prices, balances the rows and gives each column's load. `change` is how far
    // the free columns are from the last linearise(), or empty.
    virtual void evaluate(View<Level> prices, View<double> change, std::span<double> load) = 0;

    // Builds the Hessian in the `free` columns at the prices last evaluated, and gives its
    // diagonal. `damping` is for the rows' caps.
    virtual void linearise(View<Freedom> columns, Index free, double damping,
                           std::vector<double>& diagonal) = 0;
    virtual void multiply(View<double> x, std::span<double> product) = 0;

    // Optional. Balances each column on its own against the rows' prices, and says that it did.
    // A column with an infinite target is left alone.
    virtual bool relabel(std::span<Level> /*prices*/, View<double> /*target*/,
                         View<double> /*floor*/) {
        return false;
    }
    // Optional. The system of only those rows that meet `columns`, whose prices it shares with this
    // one. It drops columns from the end to keep within `share` of the edges. Its loads count
    // those rows alone.
    [[nodiscard]] virtual std::unique_ptr<System> patch(std::vector<Index>& /*columns*/,
                                                        double /*share*/) {
        return nullptr;
    }
    // Optional. The Hessian itself, from which hard systems get a stronger preconditioner.
    [[nodiscard]] virtual const Hessian* hessian() const { return nullptr; }
};

struct NewtonOptions {
    double tolerance = 1e-9;  // of each column's scale
    const char* phase = "prices";
    int max_steps = 100'000;
    // Asked once, when the prices have become roughly right, whether to end the run there.
    std::function<bool()> abandon = nullptr;
};

struct NewtonReport {
    double residual = 0.0;
    Offset steps = 0, evaluations = 0, products = 0, factorisations = 0, relabels = 0;

    void add(const NewtonReport& other);
};

// The columns. A floor may be minus infinity, and scales are positive.
struct Columns {
    View<double> target, floor, scale;
};

// Improves `prices` until the tolerance is met, progress ends or the run is stopped. The system is
// left evaluated at the prices returned.
NewtonReport newton(System& system, const Columns& columns, std::vector<Level>& prices,
                    const NewtonOptions& options, Control& control);

}  // namespace balloc
