// 64-bit hashes of a log's cells, equal for a number or a list whether it comes typed or as text.
//
// A pacer's state stores them, so they must never change. An empty cell has the hash 0. A list's
// hash is kListHash plus its members' hashes, so their order does not matter.
#pragma once

#include "core/types.hpp"

namespace balloc {

inline constexpr std::uint64_t kListHash = 0x6C6973745F6F665FU;

enum class Spelling : std::uint8_t {
    kExact,  // 7 equals the integer, but 007 and 7.0 are texts of their own
    kLoose,  // what a trip through a data frame may change is ignored: 0.50, TRUE, n/a, float32
};

struct CellHashes {
    std::vector<std::uint64_t> cell;
    // Each cell's members in compressed rows. Both are empty if no cell is spelled [a, b].
    std::vector<Offset> starts;
    std::vector<std::uint64_t> member;
};

[[nodiscard]] std::uint64_t hash_of_integer(std::int64_t value);
[[nodiscard]] std::uint64_t hash_of_float(double value, Spelling spelling);

// Cell k is bytes[starts[k]] up to bytes[starts[k + 1]], as in an Arrow array of text.
[[nodiscard]] CellHashes hashes_of_texts(View<Offset> starts, View<std::uint8_t> bytes,
                                         Spelling spelling);

}  // namespace balloc
