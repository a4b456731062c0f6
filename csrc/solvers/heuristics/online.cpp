#include "solvers/heuristics/online.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "core/random.hpp"
#include "serving/shares.hpp"

namespace balloc::heuristics {
namespace {

// A rank, and a position that says whose it is.
using Queue = std::vector<std::pair<double, Index>>;

void share_out(View<ContractTurn> contracts, View<Index> set, double* share, Queue& queue) {
    double total = 0;
    for (Index k = 0; k < count(set); ++k) {
        total += share[k] = contracts[set[k]].rate + contracts[set[k]].spill;
    }
    if (total <= 1) return;  // there is enough for all, so the order does not matter
    queue.clear();
    for (Index k = 0; k < count(set); ++k) queue.emplace_back(contracts[set[k]].rank, k);
    std::ranges::sort(queue);
    double room = 1;
    for (const auto& [rank, k] : queue) room -= share[k] = std::min(contracts[set[k]].rate, room);
    for (const auto& [rank, k] : queue) {
        const double extra = std::min(contracts[set[k]].spill, room);
        share[k] += extra;
        room -= extra;
    }
    BALLOC_CHECK(room >= 0);
}

}  // namespace

Buffer<double> shares(View<ContractTurn> contracts, const Graph& sets, Control& control) {
    Buffer<double> result(sets.edges());
    Queue queue;
    for (Index r = 0; r < sets.rows(); ++r) {
        share_out(contracts, sets.row(r), result.data() + sets.start[r], queue);
        limit_to_one(result.data() + sets.start[r], sets.degree(r));
        control.tick(sets.degree(r));
    }
    return result;
}

Buffer<Index> serve_greedily(View<ContractTurn> contracts, std::span<Quota> quotas,
                             const Graph& sets, View<Index> which, std::uint64_t seed,
                             Control& control) {
    constexpr double kHalf = 0.5;  // quotas are real numbers, and are served to the nearest whole
    Buffer<Index> chosen(which.size());
    Queue queue;
    Random random(seed);
    for (Index i = 0; i < count(which); ++i) {
        const Index r = which[i];
        const double draw = random.uniform();
        queue.clear();
        double total = 0;
        Index spiller = kNone;
        for (const Index c : sets.row(r)) {
            if (quotas[c].demand < kHalf) continue;
            queue.emplace_back(contracts[c].rank, c);
            total += contracts[c].rate;
            const bool first = spiller == kNone || contracts[c].rank < contracts[spiller].rank;
            if (first && quotas[c].counter >= kHalf) spiller = c;
        }
        if (total > 1) std::ranges::sort(queue);
        Index winner = kNone;
        double covered = 0;
        for (const auto& [rank, c] : queue) {
            covered += contracts[c].rate;
            if (draw < covered) {
                winner = c;
                break;
            }
        }
        if (winner == kNone && spiller != kNone) {
            winner = spiller;
            quotas[winner].counter -= 1;
        }
        if (winner != kNone) quotas[winner].demand -= 1;
        chosen[i] = winner;
        control.tick(sets.degree(r));
    }
    return chosen;
}

}  // namespace balloc::heuristics
