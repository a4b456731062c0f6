#include "serving/valued_amounts.hpp"

namespace balloc {

void gather_valued_amounts(const PlanView& plan, const Index* contract, const Index* node,
                           const double* value, Offset size, double* out) {
    with_kind(plan.kind, [&]<PenaltyKind Kind>() {
        for (Offset i = 0; i < size; ++i)
            out[i] =
                valued_amount<Kind>(plan, contract[i], node[i], value == nullptr ? 0.0 : value[i]);
    });
}

}  // namespace balloc
