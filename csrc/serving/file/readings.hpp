// The readings of attributes, from the JSON that docs/plan-format.md specifies.
#pragma once

#include "serving/file/json.hpp"
#include "serving/rules/index.hpp"

namespace balloc::serving {

// `stored` may be null. Without `spelled_lists`, text in brackets is only text in a column that has
// no reading, as it was in the first plans.
[[nodiscard]] Readings read_readings(const Json& stored, bool spelled_lists);

}  // namespace balloc::serving
