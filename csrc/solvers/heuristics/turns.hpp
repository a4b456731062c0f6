// Planners in which the contracts take turns, and never give anything back.
//
// On its turn a contract takes rate * supply from each of its nodes, or the room that is left.
//   Greedy (Alaei, Kumar, Malekian and Vee) has two rounds. In the first the rate is that of the
//     ideal. In the second a contract spills what it missed, at the least rate that makes it up.
//   High Water Mark (Chen et al.) has one round, at the least rate that meets the demand.
// Turns are numbered through both rounds. A node fills up once, so the turn on which it does and
// the amount taken then give back every edge's amount in constant time, bit for bit.
// Time is a few passes over the edges.
#pragma once

#include "core/control.hpp"
#include "solvers/spans/span_graph.hpp"

namespace balloc::heuristics {

struct ContractTurn {
    double rank;   // its place in each round
    double rate;   // in the first round
    double spill;  // the rate in the second round
};

struct NodeTurn {
    double supply;
    double full_at;  // the turn that fills it, or infinity
    double last;     // the amount taken on that turn
};

// The contracts' nodes: the rows of a graph, or runs of slots that are listed one row at a time.
class NodeRows {
  public:
    explicit NodeRows(const Graph& graph) : graph_(graph) {}
    explicit NodeRows(const RunsByContract& runs) : runs_(&runs) {}

    [[nodiscard]] bool are_listed() const { return runs_ == nullptr; }
    [[nodiscard]] const Graph& graph() const { return graph_; }
    // It may be held in `scratch`.
    [[nodiscard]] View<Index> row(Index contract, Buffer<Index>& scratch) const;

  private:
    Graph graph_;
    const RunsByContract* runs_ = nullptr;
};

struct Turns {
    std::vector<ContractTurn> contracts;
    std::vector<NodeTurn> nodes;
    std::vector<double> spilled;  // per contract, in the second round
    Buffer<double> amounts;       // per edge, if the rows are listed
};

// `order` holds each contract once. Contracts for which `spills` is false skip the second round.
// Both run to the end whatever the time limit.
[[nodiscard]] Turns greedy(const NodeRows& rows, View<double> supply, View<double> demand,
                           View<Index> order, View<bool> spills, Control& control);
// Contracts with the least eligible supply go first.
[[nodiscard]] Turns high_water_mark(const NodeRows& rows, View<double> supply, View<double> demand,
                                    Control& control);

// The amount for each pair of positions, which must be in range.
[[nodiscard]] Buffer<double> amounts(View<ContractTurn> contracts, View<NodeTurn> nodes,
                                     View<Index> contract, View<Index> node, Control& control);

}  // namespace balloc::heuristics
