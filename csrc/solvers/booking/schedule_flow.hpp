// Maximum flow from contracts to the nodes of several periods, under the contracts' schedules.
//
// There is a vertex for each period and contract, numbered period * contracts + contract, whose
// edges are the contract's claim on that period. Further vertices and explicit arcs may link these:
// a schedule is a path through the contract's periods, whose arcs have the capacity by which it may
// run early or late. Without links the periods are independent, and each is best solved alone.
//
// Vertices with an excess fill their nodes greedily. Dinic's method (1970) then moves the rest: a
// phase labels what they reach, and sends a blocking flow to every node with room, at any depth.
// Distances never fall and each step empties its bottleneck, so it ends also on real amounts.
//
// With links of length 1, amounts move to the nearest periods, but only one period further in each
// phase. So after a few phases links count as length 0, and a phase crosses whole flights. That
// loses the bound on the phases, so length 1 returns if they go on for long.
#pragma once

#include "solvers/booking/holdings.hpp"

namespace balloc {

struct Period {
    Holdings* holdings;
    std::vector<Claim> claims;  // as many in every period
};

// Arc 2k and arc 2k + 1 are each other's reverse, so the tail of arc a is head[a ^ 1]. The links
// form a forest, and a vertex tries its own in order.
struct Links {
    View<Index> head;
    std::span<double> residual;
};

// Moves as much excess as possible into the nodes' room, and leaves the rest in `excess`, which has
// an entry for each vertex. No contract loses anything but along a link. Returns the vertices that
// the rest reaches, which are one side of a minimum cut.
std::vector<Index> send_excess(View<Period> periods, Links links, std::span<double> excess,
                               Control& control);

// The most that one more contract can get in a period, if it may take limits[n] of each node n.
[[nodiscard]] double room_for(const Period& period, View<double> limits, Control& control);

}  // namespace balloc
