// The slack graph and its blocks, as the two parts of linear/heights.hpp need them.
#pragma once

#include "solvers/dual/newton.hpp"
#include "solvers/linear/blocks.hpp"
#include "solvers/linear/slack.hpp"

namespace balloc {

struct HeightProblem {
    const Market& market;
    const Pieces& pieces;
    const SlackGraph& slack;
    Graph priced;  // of `slack`
    Blocks blocks;
    View<double> node_room;  // see LinearOptimum
    double tolerance;

    [[nodiscard]] Index block_of(Index c, Index n) const {
        return blocks.of_edge(c, priced.rows() + n);
    }
};

// Block 0, together with the unpriced nodes.
NewtonReport solve_ground(const HeightProblem& problem, Prices& prices, Control& control);

// All other blocks. The ground must have its heights.
NewtonReport solve_blocks(const HeightProblem& problem, Prices& prices, Control& control);

}  // namespace balloc
