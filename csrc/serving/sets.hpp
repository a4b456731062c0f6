// Matching a whole table of requests.
#pragma once

#include "serving/batch.hpp"

namespace balloc::serving {

// The distinct sets of contracts, in compressed rows and in the order of their first requests, and
// each request's set.
struct MatchedSets {
    std::vector<Offset> starts{0};
    Buffer<Index> contracts;
    Buffer<Index> set_of_row;
};

[[nodiscard]] MatchedSets match_sets(const Matcher& matcher, const Batch& batch, Control& control);

// A number for each row, which is equal for two rows only if no test of the rules tells them apart.
[[nodiscard]] Buffer<Index> number_classes(const Matcher& matcher, const Batch& batch,
                                           Control& control);

}  // namespace balloc::serving
