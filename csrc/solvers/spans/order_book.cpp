#include "solvers/spans/order_book.hpp"

namespace balloc {

Quotes::Quotes(const Ladder<Money>& ladder, View<Index> priority, std::vector<Money> reaches,
               std::uint64_t round_seed)
    : rank(ladder.rank),
      reach(std::move(reaches)),
      seat(priority.begin(), priority.end()),
      seated(priority.size()),
      urgent(priority.size()),
      moved(priority.size()),
      seed(round_seed) {
    const Index pieces = count(rank) / count(seat);
    const auto first_at = [&](Money value) {
        return ladder.first[std::ranges::lower_bound(ladder.value, value) - ladder.value.begin()];
    };
    for (Index r = 0; r < count(rank); ++r) {
        const Index c = ladder.bid[r] / pieces, level = ladder.level[r];
        const Money value = ladder.value[level];
        rungs.push_back({value, c, ladder.first[level], ladder.first[level + 1],
                         first_at(value - 2 * reach[c]), first_at(value + 2 * reach[c] + 1)});
    }
    for (Index c = 0; c < count(seat); ++c) seated[seat[c]] = c;
}

}  // namespace balloc
