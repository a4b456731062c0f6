// Raking: scaling the traffic of audiences until each contract's sum is the one that is expected.
//
// It is iterative proportional fitting (Deming and Stephan, 1940), one period at a time. Contracts
// overlap and their targets are estimates, so it makes a few sweeps and does not seek convergence.
// Time O(sweeps x the pairs of a contract and an audience x the periods of a flight).
#pragma once

#include "core/control.hpp"
#include "core/graph.hpp"

namespace balloc::pacing {

// Contract c accepts row c of `accepts` in the periods from first[c] to before end[c].
struct Audiences {
    const Graph& accepts;
    View<Index> first, end;
    Index periods;
};

// `traffic` is periods x audiences, and `targets` periods x contracts.
void rake(const Audiences& audiences, View<double> targets, std::span<double> traffic,
          Control& control);

// Periods x contracts: each one's sum of `traffic` in its flight, and 0 outside it.
[[nodiscard]] std::vector<double> contract_sums(const Audiences& audiences, View<double> traffic,
                                                Control& control);

}  // namespace balloc::pacing
