// The terms of line items, from the JSON that docs/plan-format.md specifies.
#pragma once

#include "serving/file/json.hpp"
#include "serving/terms/terms.hpp"

namespace balloc::serving {

// `house_weight` has an entry for every contract. Throws std::invalid_argument if they do not fit.
[[nodiscard]] Terms read_terms(const Json& stored, View<double> house_weight);

// Why a plan with these terms cannot serve, which is that a cap needs counts. It is empty if the
// plan can. `name` gives a contract's id.
[[nodiscard]] std::string refusal_to_serve(const Json& stored, const Terms& terms,
                                           const std::function<std::string(Index)>& name);

}  // namespace balloc::serving
