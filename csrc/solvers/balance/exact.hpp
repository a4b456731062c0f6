// Loads that are best in every p-norm at once. The graph has a row per client, none empty, and a
// column per server.
//
// If every server may take the average load and some clients are left over, those and all that they
// reach are above the average in the optimum, and the rest below. So a maximum flow either solves a
// part or splits it in two (Fujishige, 1980). With unit weights the limits are whole, and so is the
// flow.
#pragma once

#include "core/graph.hpp"

namespace balloc {

struct Portion {
    Index client, server;
    double amount;
};

// Empty `weight` means unit weights, each client whole. Otherwise clients may be split.
[[nodiscard]] std::vector<Portion> level_loads(const Graph& graph, View<double> weight,
                                               Control& control);

// Gives each client one of the servers that it has a portion on, so that no server gains more than
// one such client's weight (Lenstra, Shmoys and Tardos, 1990, by the slots of Shmoys and Tardos).
[[nodiscard]] std::vector<Index> round_portions(const Graph& graph, View<double> weight,
                                                View<Portion> portions, Control& control);

// Moves clients while that brings two loads closer, which lowers every norm.
void improve(const Graph& graph, View<double> weight, std::span<Index> server, Control& control);

}  // namespace balloc
