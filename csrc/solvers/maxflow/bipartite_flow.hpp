// Maximum flow from contracts to nodes, on real amounts, kept between changes to the problem.
//
// Edges have no capacity, so few carry flow, and only those are stored, in a list per node. The
// residual graph is then a contract's row forwards and a node's list backwards: memory is linear in
// the vertices and the carrying edges, and a search touches only what it reaches.
//
// augment() fills greedily and then runs Dinic's method (1970): a phase labels what the unmet
// contracts reach, and sends a blocking flow to every node with room, at any depth. A few phases
// settle most markets. Where they do not, many amounts have far to go, and push-relabel takes over
// (bipartite_preflow.cpp), which moves them together.
//
// Each step empties its bottleneck exactly, so rounding cannot keep either method from ending, and
// whole numbers below 2^53 stay whole. A demand or a supply may be infinite, but not both on an
// edge.
#pragma once

#include "core/control.hpp"
#include "core/graph.hpp"

namespace balloc {

class BipartiteFlow {
  public:
    struct Share {
        Index contract;
        double amount;
    };
    // The unmet contracts and all that they reach: these contracts can use only these nodes, and
    // after augment() the nodes are full of them. It is the smallest side of a minimum cut.
    struct Cut {
        std::vector<Index> contracts, nodes;
    };

    // Starts with no flow. Rows are borrowed, here and in add_contract(). Copies are independent.
    BipartiteFlow(const Graph& graph, View<double> demand, View<double> supply);

    // Returns the new contract's position.
    Index add_contract(View<Index> nodes, double demand);
    // The contract must have no demand.
    void set_row(Index contract, View<Index> nodes) { row_[contract] = nodes; }
    // These take back any flow that the new limit has no place for. Lowering one demand searches
    // the lists of its nodes, while set_demands() makes one pass for all contracts.
    void set_demand(Index contract, double demand);
    void set_demands(View<double> demand);
    void set_supply(Index node, double supply);
    // Lowers every demand to what the contract gets now.
    void forgive();

    // Makes the flow maximal, whatever the time limit. No contract and no node ends with less than
    // it had, up to rounding. An interrupt leaves a valid flow.
    void augment(Control& control);
    [[nodiscard]] Cut cut(Control& control);

    [[nodiscard]] Index contracts() const { return count(row_); }
    [[nodiscard]] Index nodes() const { return count(room_); }
    [[nodiscard]] View<Index> row(Index contract) const { return row_[contract]; }
    [[nodiscard]] double delivered(Index contract) const { return delivered_[contract]; }
    [[nodiscard]] double unmet(Index contract) const { return unmet_[contract]; }
    [[nodiscard]] double room(Index node) const { return room_[node]; }
    // May hold amounts of zero, and a contract more than once. Valid until the flow changes.
    [[nodiscard]] View<Share> shares(Index node) const {
        return {pool_.data() + list_[node].begin, static_cast<std::size_t>(list_[node].size)};
    }

  private:
    class Preflow;
    struct List {
        Offset begin = 0;
        Index size = 0, capacity = 0;
    };

    std::span<Share> list(Index node) {
        return {pool_.data() + list_[node].begin, static_cast<std::size_t>(list_[node].size)};
    }
    void send(Index contract, Index node, double amount);
    double change_demand(Index contract, double demand);
    void take_back(Share& share, Index node, double& surplus);
    void find_sources();
    void fill_greedily(Control& control);
    bool label(Control& control, bool everything);
    void drain(Index source, Control& control);
    void push_along_path();
    void check_amounts() const;
    void push_and_relabel(Control& control);

    std::vector<View<Index>> row_;
    std::vector<double> demand_, delivered_, unmet_, supply_, room_;
    std::vector<List> list_;  // each node's part of pool_; a list that outgrows it moves to the end
    Buffer<Share> pool_;

    // One phase: a node has the depth of the contract that first reached it.
    std::vector<Index> contract_depth_, node_depth_, next_edge_, next_share_, sources_, path_;
    Cut reached_;
    Offset work_ = 0, patience_ = 0;  // edges touched by Dinic's method, and the most that it may
};

}  // namespace balloc
