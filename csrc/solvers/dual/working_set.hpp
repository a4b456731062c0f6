// The nodes that may fill up, and the graph that is left when all others are pooled.
//
// A node with room has no price, so a contract treats all such nodes alike, and one edge to a last
// column, the pool, can stand for them. The solvers work on that smaller graph, look at what the
// pooled nodes then get, and start again from where they are if one gets too much.
//
// A node's fill is its load over its supply.
#pragma once

#include "model/market.hpp"

namespace balloc {

class WorkingSet {
  public:
    explicit WorkingSet(const Market& market)
        : capacity_factor_(market.capacity_factor), place_(market.nodes(), kNone) {}

    // A guess at the nodes that will fill up, for a solve without earlier prices. `absolute` says
    // that all of a contract's edges grow by the same amount, whatever their ideals.
    [[nodiscard]] static std::vector<bool> likely_full(const Market& market, bool absolute,
                                                       Control& control);
    // Earlier prices predict a fill to within a few percent.
    static constexpr double kNearlyFullBefore = 0.97;

    // Columns keep their places as the set grows.
    void add(Index node);

    // Calls solve(outgrown) until fills() has no pooled node overfull. Rough answers are enough to
    // find most of the set, so solve() should call outgrown() midway, and return if it is true.
    template <class Solve, class Fills>
    void settle(const Control& control, Solve solve, Fills fills) {
        for (bool grown = true; grown;) {
            grown = false;
            solve([&] { return grown = grow(fills()); });
            grown = !control.stopped() && (grown || grow(fills()));
        }
    }

    [[nodiscard]] View<Index> nodes() const { return nodes_; }
    [[nodiscard]] Index place(Index node) const { return place_[node]; }
    [[nodiscard]] Index pool() const { return count(nodes_); }

  private:
    // If a pooled node is overfull, this adds all that are nearly full and returns true.
    bool grow(View<double> fill);

    double capacity_factor_;
    std::vector<Index> place_, nodes_;
    int rounds_ = 0;
};

}  // namespace balloc
