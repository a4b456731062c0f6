// A plan's amounts for a batch of pairs.
#pragma once

#include "balloc/plan.hpp"
#include "core/types.hpp"

namespace balloc {

// Fewer pairs than this take less time than starting threads would save.
constexpr Offset kSharedPairs = 1 << 19;

// Returns false, with `out` unfinished, if a position is out of range. From kSharedPairs on, the
// pairs are shared among up to four of the `cores`.
template <class Contract, class Node>
bool gather_amounts(const PlanView& plan, const Contract* contract, const Node* node, Offset size,
                    double* out, int cores);

}  // namespace balloc
