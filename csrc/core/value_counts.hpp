// Weighted counts of a column's values by day, for the margins of a forecast.
#pragma once

#include "core/types.hpp"

namespace balloc {

struct HashedRows {
    View<std::uint64_t> member;  // the hashes of all rows' values, end to end
    View<Offset> lengths;        // how many each row has; empty if each has one
    View<Offset> day;            // from 0 to below the number of days
    View<double> count;
};

// Returns a table of values x days. Values that are not yet `known` are added to those until there
// are `most`, and any further ones are not counted.
[[nodiscard]] std::vector<double> count_values(const HashedRows& rows, std::size_t days,
                                               std::vector<std::uint64_t>& known, std::size_t most);

}  // namespace balloc
