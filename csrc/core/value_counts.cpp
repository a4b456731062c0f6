#include "core/value_counts.hpp"

#include <bit>

namespace balloc {

std::vector<double> count_values(const HashedRows& rows, std::size_t days,
                                 std::vector<std::uint64_t>& known, std::size_t most) {
    // Open addressing, in a table so sparse that the first slot is nearly always the right one.
    std::vector<Index> table(std::bit_ceil(8 * most), kNone);
    const std::size_t mask = table.size() - 1;
    const auto number_of = [&](std::uint64_t hash) -> Index& {
        std::size_t slot = hash & mask;
        while (table[slot] != kNone && known[table[slot]] != hash) slot = (slot + 1) & mask;
        return table[slot];
    };
    for (Index value = 0; value < count(known); ++value) number_of(known[value]) = value;

    std::vector<double> counts(known.size() * days);
    std::size_t next = 0;
    for (std::size_t row = 0; row < rows.day.size(); ++row) {
        const std::size_t end = next + (rows.lengths.empty() ? 1 : rows.lengths[row]);
        for (; next < end; ++next) {
            Index& value = number_of(rows.member[next]);
            if (value == kNone) {
                if (known.size() == most) continue;
                value = count(known);
                known.push_back(rows.member[next]);
                counts.resize(known.size() * days);
            }
            counts[value * days + rows.day[row]] += rows.count[row];
        }
    }
    return counts;
}

}  // namespace balloc
