// The pacer's serving loop: it rounds a plan's shares to whole impressions, and counts them.
//
// Independent draws leave a contract with an error of the square root of its delivery, in its total
// and in its mix. Two devices keep both errors to a few impressions:
//   - The draws for one set of contracts follow the golden-ratio sequence from a random start. Each
//     is uniform, and n of them are within O(log n) of the shares (Weyl; Kuipers and Niederreiter).
//   - Each contract has a credit: the sum of its shares less what it got. A draw is overruled when
//     it would leave a credit beyond one impression either way (error diffusion).
// An impression that no draw assigns goes to a contract that is closing, if one accepts it
// and has a share to spare for it.
//
// Invariant: a contract is chosen only if it accepts the impression and has a whole one left.
// Time O(size of the set) for each impression.
#pragma once

#include <cstdint>
#include <span>

#include "core/control.hpp"
#include "core/graph.hpp"

namespace balloc::pacing {

using Instant = std::int64_t;

// The sets of contracts that impressions have, and a probability for each of their entries.
//
// Where shares depend on an impression's own terms, one audience has many sets. The last two
// members are for that case, and are otherwise empty.
struct Offers {
    const Graph& sets;
    View<double> shares;
    View<double> spare;    // by entry: how much more than its share a closing contract may take
    View<Index> sequence;  // by set: which sequence of draws it uses, from 0 to below sets.rows()
};

struct Impressions {
    View<Index> set;  // each one's row in the graph of sets
    View<Instant> time;
};

// By contract.
struct Accounts {
    std::span<double> left;  // whole impressions that it may still get
    std::span<double> credit;
    View<Instant> closing;  // from this time on it takes what would be unsold
};

// Writes a contract, or kNone, for the first so many impressions, and returns how many.
//
// When a contract is complete, the others may want its share. The loop then returns early for new
// shares, but not before it has done about as much work as they will take.
[[nodiscard]] Offset dispatch(const Offers& offers, Impressions impressions, Accounts accounts,
                              std::uint64_t seed, std::span<Index> chosen, Control& control);

}  // namespace balloc::pacing
