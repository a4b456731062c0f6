// Maximises the dual of dual/system.hpp by a damped, projected Newton method (Bertsekas, 1982).
//
// A step fixes the columns that rest at their floor, solves the Newton equation roughly for the
// others, and searches along the projection of that direction. While the prices are far off, each
// column is then relabelled on its own, which carries it across the kinks that a step cannot see.
// Clusters that float are shifted as one, and columns that still hold the run back are solved on
// their own.
#pragma once

#include "solvers/dual/system.hpp"

namespace balloc {

struct NewtonOptions {
    double tolerance = 1e-9;  // of each column's scale
    const char* phase = "prices";
    bool local = false;  // whether this is one of the local solves of a larger run
    Offset most_steps = 100'000;
    // Asked once, when the prices have become roughly right, whether to end the run there.
    std::function<bool()> abandon = nullptr;
};

struct NewtonReport {
    double residual = 0.0;
    Offset steps = 0, evaluations = 0, products = 0, local_solves = 0, relabels = 0;

    void add(const NewtonReport& other);
};

// Improves `prices` until the tolerance is met, progress ends or the run is stopped. The system is
// left evaluated at the prices returned.
NewtonReport newton(System& system, const Columns& columns, std::vector<DoubleDouble>& prices,
                    const NewtonOptions& options, Control& control);

}  // namespace balloc
