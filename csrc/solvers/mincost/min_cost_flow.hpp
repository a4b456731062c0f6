// Min-cost flow on a network as the user states it: with lower bounds, infinite capacities and real
// numbers. It is solved in whole numbers of 64 bits where they fit, and otherwise of 128.
//
// Throws std::overflow_error if even 128 bits are too few.
#pragma once

#include "core/control.hpp"
#include "solvers/mincost/standard_form.hpp"

namespace balloc {

// Costs on top of the linear ones. Arc e's slope rises by rise[k] at flow at[k], for k from
// start[e] to before start[e + 1].
struct ConvexTerms {
    View<double> quadratic, at, rise;
    View<Offset> start;
};

// `automatic` starts the network simplex, and changes to cost scaling if that makes slow progress.
enum class FlowMethod { automatic, cost_scaling, network_simplex };

struct FlowSolution {
    Outcome outcome = Outcome::solved;
    FlowMethod method = FlowMethod::cost_scaling;
    WholeNumbers flow, potential;        // in the problem's units
    std::vector<double> real_potential;  // instead, under convex costs
    Index unbounded_arc = kNone;         // if unbounded: an unlimited arc on a negative cycle
    std::vector<Index> cut;              // if infeasible: the side that holds too much,
    Int128 deficit = 0;                  // and by how much
    Offset steps = 0;                    // phases and pivots
};

[[nodiscard]] FlowSolution min_cost_flow(const FlowProblem& problem, FlowMethod method,
                                         Control& control);

// The costs must be real and no arc unlimited. Marginal costs end within `accuracy` of the
// tensions.
[[nodiscard]] FlowSolution convex_cost_flow(const FlowProblem& problem, const ConvexTerms& terms,
                                            double accuracy, Control& control);

}  // namespace balloc
