// Budgeted transportation by the primal-dual auction of Kapoor and Sarwat.
//
//     maximise sum of profit * y,  with a node's y <= supply, a bidder's price * y <= budget,
//     and 0 <= y <= capacity.
//
// Each bidder has a budget price b, and an edge's margin is profit - price * b. A node with surplus
// pushes it over its preferred edge: the one of best margin that has room. A bidder that is out of
// budget makes way on its back edge: the one that would bear the lowest b. That leaves surplus at
// another node, and so on along a path. Where the path closes, the surplus would circle for ever,
// so all its rounds are sent at once, as the sum of a geometric series.
//
// Invariants: the flow is feasible, no b falls, and an edge with flow has a margin within
// step * profit of its node's best. So once no surplus wants to move, and every bidder whose b is
// positive has spent its budget, the value is within `step` of the bound that b gives.
#pragma once

#include "core/graph.hpp"
#include "core/vertex_queue.hpp"

namespace balloc {

// Borrows its arrays. The graph has a row per bidder, and may repeat a pair.
struct BudgetProblem {
    Graph graph;
    View<double> supply, budget, profit, price;
    View<double> capacity;  // or empty
};

class Auction {
  public:
    struct Proof {
        double value = 0, bound = kInfinity;
        double unspent = 0;  // the part of the gap that comes from priced budget left over
    };

    Auction(const BudgetProblem& problem, Control& control);

    // Empties the flow, and starts again from these budget prices.
    void restart(View<double> budget_price, double step);
    // Pushes until nothing wants to move, and then returns true; or until `work` edges are scanned.
    bool run(Offset work);

    // Also gives each node's price.
    [[nodiscard]] Proof measure(std::vector<double>& supply_price) const;
    // In the problem's order.
    void write_amounts(std::span<double> amounts) const;
    // Each budget price, less `steps` times the profit that the bidder makes per unit spent.
    [[nodiscard]] std::vector<double> lowered_prices(double steps) const;

    std::vector<double> budget_price;
    Offset pushes = 0, cycles = 0, scanned = 0;

  private:
    struct Edge {
        double profit;  // negated while the edge is full, which keeps it from being preferred
        double price;
    };
    struct Holder {
        double limit;  // a budget price that the edge can bear
        Offset edge;
        Index node;
        bool operator<(const Holder& other) const { return limit > other.limit; }
    };
    struct Choice {
        Offset edge = -1;
        double margin = 0, second = 0;
    };
    struct Hop {
        Index node;
        Offset forward, back;
    };

    [[nodiscard]] Choice preferred(Index node, Offset except = -1);
    [[nodiscard]] double limit(Offset edge, double alternative) const;
    [[nodiscard]] double room(Offset edge) const;
    bool find_back_edge(Index bidder, Choice& onward);
    void add(Offset edge, Index node, double amount, double alternative);
    void take(Index bidder, double amount);
    void follow(Index node);
    void cancel_cycle(Index first);
    void forget_path();
    void activate(Index node);
    void check_feasible() const;

    const BudgetProblem& problem_;
    Control& control_;
    OwnedGraph by_node_;
    Buffer<Edge> edges_;
    Buffer<double> flow_, capacity_;
    std::vector<double> floor_, left_, surplus_;
    std::vector<std::vector<Holder>> holders_;  // a heap per bidder
    double step_ = 0;
    VertexQueue active_;
    std::vector<Hop> path_;
    std::vector<Index> place_on_path_;
};

}  // namespace balloc
