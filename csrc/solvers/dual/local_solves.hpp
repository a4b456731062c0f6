// Nonlinear elimination (Lanzkron, Rose and Wilkes, 1996): the parts of a graph that hold Newton's
// method back are solved on their own, with all prices around them fixed.
//
// A step has one length for the whole graph. The larger the graph, the likelier that a few small
// clusters, loosely tied to the rest, cut every step short. Each local solve is an exact ascent in
// some of the prices, so it cannot undo the progress of the whole.
#pragma once

#include "solvers/dual/elimination.hpp"

namespace balloc {

// Solves each connected part of the `chosen` columns, and moves the prices of its rows too.
// Returns false, and changes nothing, if a part would be much of the graph.
// The loader must have its columns.
bool solve_parts(const EdgeLoader& loader, const Rows& rows, const Columns& columns,
                 View<Index> chosen, double tolerance, std::span<DoubleDouble> prices,
                 Control& control);

}  // namespace balloc
