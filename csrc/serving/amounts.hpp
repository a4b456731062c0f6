// A plan's amounts for a batch of pairs.
#pragma once

#include "balloc/plan.hpp"
#include "core/types.hpp"

namespace balloc {

// Returns false, with `out` unfinished, if a position is out of range. Half a million pairs or more
// are shared among up to four threads.
template <class Contract, class Node>
bool gather_amounts(const PlanView& plan, const Contract* contract, const Node* node, Offset size,
                    double* out);

}  // namespace balloc
