#include "solvers/dual/working_set.hpp"

#include <array>

namespace balloc {
namespace {

// A node missed costs a new start, and one too many only its edges, so the guesses are generous.
constexpr double kNearlyFull = 0.8;
constexpr double kSpillFactor = 1.5;
// Where all units are within this factor, a node denies its contracts alike, as the guess assumes.
// Then it is close enough to be taken nearly at its word.
constexpr double kAlikeUnits = 2, kNearlyFullIfAlike = 0.99;
// Overflow can spread by one step a round, so the net widens by this times the round's square.
constexpr double kWidening = 0.05;

bool has_alike_units(const Market& market) {
    double least = kInfinity, most = 0;
    for (Index c = 0; c < market.contracts(); ++c) {
        if (market.graph.degree(c) == 0) continue;
        least = std::min(least, market.unit[c]);
        most = std::max(most, market.unit[c]);
    }
    return most <= kAlikeUnits * least;
}

}  // namespace

// Each contract spreads what the overfull nodes deny it over those that have room.
std::vector<bool> WorkingSet::likely_full(const Market& market, bool absolute, Control& control) {
    std::vector<std::array<double, 2>> nodes(market.nodes());  // what each denies, and offers
    for (Index n = 0; n < market.nodes(); ++n) {
        const double fill = market.ideal_fill[n], supply = market.supply[n];
        nodes[n] = {fill > 1 ? supply * (1 - 1 / fill) : 0.0, fill < 1 ? supply * (1 - fill) : 0.0};
    }
    const std::vector<double> spilt = column_sums(market.graph, control, [&](Index c, double* sum) {
        double denied = 0, offered = 0;
        for (const Index n : market.graph.row(c)) denied += nodes[n][0], offered += nodes[n][1];
        if (denied == 0 || offered == 0) return;
        const double extra = kSpillFactor * market.ideal_share[c] * denied / offered;
        for (const Index n : market.graph.row(c)) sum[n] += extra;
    });
    const double nearly = !absolute && has_alike_units(market) ? kNearlyFullIfAlike : kNearlyFull;
    std::vector<bool> likely(market.nodes());
    for (Index n = 0; n < market.nodes(); ++n)
        likely[n] = market.ideal_fill[n] + spilt[n] >= nearly;
    return likely;
}

void WorkingSet::add(Index node) {
    if (place_[node] != kNone) return;
    place_[node] = count(nodes_);
    nodes_.push_back(node);
}

bool WorkingSet::grow(View<double> fill) {
    bool overfull = false;
    for (Index n = 0; n < count(fill); ++n)
        overfull |= place_[n] == kNone && fill[n] > capacity_factor_;
    if (!overfull) return false;
    const double nearly = kNearlyFull - kWidening * rounds_ * rounds_;
    ++rounds_;
    for (Index n = 0; n < count(fill); ++n) {
        if (fill[n] >= nearly) add(n);
    }
    return true;
}

}  // namespace balloc
