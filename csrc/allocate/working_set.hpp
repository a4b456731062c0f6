// The nodes that may fill up, and the graph that is left when all others are pooled.
//
// A node with room has no price, so a contract treats all such nodes alike, and one edge to a last
// column, the pool, can stand for them. The solvers work on that smaller graph, look at what the
// pooled nodes then get, and start again from where they are if one gets too much.
#pragma once

#include "allocate/market.hpp"

namespace balloc {

class WorkingSet {
  public:
    explicit WorkingSet(const Market& market)
        : stretch_(market.stretch), place_(market.nodes(), kNone) {}

    // A generous guess at load / supply: each contract spreads what overfull nodes deny it.
    [[nodiscard]] static std::vector<double> likely_fills(const Market& market, Control& control);
    // The guess from which a node belongs in the set. It can be strict if a unit costs every
    // contract about the same, since a node then denies them all alike, as the guess assumes.
    [[nodiscard]] static double suspect_from(const Market& market);
    static constexpr double kNearlyFull = 0.8;

    // Columns keep their places as the set grows.
    void add(Index node);

    // `fill` is load / supply for each node that is pooled. If one is overfull, this adds all that
    // are nearly full and returns true.
    bool grow(View<double> fill);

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
    double stretch_;
    std::vector<Index> place_, nodes_;
    int rounds_ = 0;
};

}  // namespace balloc
