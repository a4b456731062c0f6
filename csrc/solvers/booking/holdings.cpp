#include "solvers/booking/holdings.hpp"

#include <cmath>

#include "core/check.hpp"
#include "core/graph.hpp"

namespace balloc {
namespace {

// An unlimited contract may have several entries at a node, so a long list need not be searched.
constexpr int kEntriesSearched = 16;

// The fit visits about this many edges, a few milliseconds' worth, within these numbers of rounds.
constexpr Offset kFittedEdges = 2'000'000;
constexpr Offset kFewestFittingRounds = 2, kMostFittingRounds = 500;
constexpr double kFitted = 1e-6;  // of each amount

}  // namespace

Holdings::Holdings(View<double> supply)
    : room_(supply.begin(), supply.end()), first_(supply.size(), kNone) {}

double Holdings::held(Index contract, Index node) const {
    for (Index at = first_[node]; at != kNone; at = pool_[at].next) {
        if (pool_[at].contract == contract) return pool_[at].amount;
    }
    return 0;
}

void Holdings::add(Index contract, Index node, double amount, bool is_limited) {
    int searched = 0;
    for (Index at = first_[node]; at != kNone; at = pool_[at].next) {
        if (pool_[at].contract == contract) {
            pool_[at].amount += amount;
            return;
        }
        if (!is_limited && ++searched == kEntriesSearched) break;
    }
    const Share added{amount, contract, first_[node]};
    if (free_ == kNone) {
        first_[node] = count(pool_);
        pool_.push_back(added);
    } else {
        first_[node] = std::exchange(free_, pool_[free_].next);
        pool_[first_[node]] = added;
    }
}

void Holdings::keep(View<double> most) {
    std::vector<double> left(most.begin(), most.end());
    for (Index node = 0; node < nodes(); ++node) {
        for (Index at = first_[node]; at != kNone; at = pool_[at].next) {
            Share& entry = pool_[at];
            const double kept = std::min(entry.amount, left[entry.contract]);
            left[entry.contract] -= kept;
            room_[node] += std::exchange(entry.amount, kept) - kept;
        }
    }
}

void Holdings::check(View<double> supply) const {
    for (Index node = 0; node < nodes(); ++node) {
        double total = room_[node];
        BALLOC_CHECK(total >= 0);
        for (Index at = first_[node]; at != kNone; at = pool_[at].next) {
            BALLOC_CHECK(pool_[at].amount >= 0);
            total += pool_[at].amount;
        }
        BALLOC_CHECK(std::abs(total - supply[node]) <= kCheckedRounding * supply[node]);
    }
}

std::vector<double> even_takings(View<Claim> claims, View<double> supply, View<double> amounts,
                                 View<double> part, Control& control) {
    const auto total = [&](Index c, View<double> by_node) {
        const View<Index> row = claims[c].nodes;
        control.tick(count(row));
        return sum_of(count(row), [&](Index k) { return by_node[row[k]]; });
    };
    std::vector<Index> taking;
    Offset edges = 1;
    for (Index c = 0; c < count(claims); ++c) {
        if (amounts[c] <= 0) continue;
        taking.push_back(c);
        edges += count(claims[c].nodes);
    }
    // Contract c takes pull[c] * offered[n] of node n. A node offers less than its supply only if
    // the pulls on it add up to more than 1.
    std::vector<double> pull(claims.size()), offered(supply.begin(), supply.end());
    std::vector<double> pulled(supply.size());
    const Offset rounds =
        std::clamp(kFittedEdges / edges, kFewestFittingRounds, kMostFittingRounds);
    for (Offset round = 1;; ++round) {
        bool is_fitted = true;
        for (const Index c : taking) {
            const double reach = total(c, offered);
            is_fitted &= std::abs(pull[c] * reach - amounts[c]) <= kFitted * amounts[c];
            pull[c] = reach > 0 ? amounts[c] / reach : 0;
        }
        if (is_fitted || round == rounds) break;
        std::ranges::fill(pulled, 0.0);
        for (const Index c : taking) {
            for (const Index n : claims[c].nodes) pulled[n] += pull[c];
        }
        for (Index n = 0; n < count(supply); ++n) offered[n] = supply[n] / std::max(pulled[n], 1.0);
    }
    for (Index n = 0; n < count(supply); ++n) offered[n] *= part[n];
    for (const Index c : taking) pull[c] *= total(c, offered);
    return pull;
}

}  // namespace balloc
