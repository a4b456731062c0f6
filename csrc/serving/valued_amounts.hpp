// A plan's amounts for a batch of pairs that have values or frequency caps.
#pragma once

#include "balloc/plan.hpp"
#include "core/types.hpp"

namespace balloc {

// The positions must be in range. `value` may be null.
void gather_valued_amounts(const PlanView& plan, const Index* contract, const Index* node,
                           const double* value, Offset size, double* out);

}  // namespace balloc
