// Loading a plan of prices without Python. docs/plan-format.md specifies the file.
#pragma once

#include "serving/server.hpp"

namespace balloc::serving {

struct LoadedPlan {
    ServingPlan plan;
    std::vector<std::string> contract_ids;  // or none
    std::string value_refusal;              // why it takes no values, if it does not
};

// Throws Unsupported for a sound plan that cannot be served here, and BadInput for any other fault.
// The messages are meant to follow the file's name. The nodes are checked only by their checksum.
[[nodiscard]] LoadedPlan load_plan(std::string_view content);

}  // namespace balloc::serving
