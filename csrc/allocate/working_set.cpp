#include "allocate/working_set.hpp"

#include <array>

namespace balloc {

std::vector<double> WorkingSet::likely_fills(const Market& market, Control& control) {
    std::vector<std::array<double, 2>> nodes(market.nodes());  // what each denies, and offers
    for (Index n = 0; n < market.nodes(); ++n) {
        const double sold = market.sold[n], supply = market.supply[n];
        nodes[n] = {sold > 1 ? supply * (1 - 1 / sold) : 0.0, sold < 1 ? supply * (1 - sold) : 0.0};
    }
    std::vector<double> fill = column_sums(market.graph, control, [&](Index c, double* total) {
        double denied = 0, offered = 0;
        for (const Index n : market.graph.row(c)) denied += nodes[n][0], offered += nodes[n][1];
        if (denied == 0 || offered == 0) return;
        const double extra = 1.5 * market.ratio[c] * denied / offered;
        for (const Index n : market.graph.row(c)) total[n] += extra;
    });
    for (Index n = 0; n < market.nodes(); ++n) fill[n] += market.sold[n];
    return fill;
}

double WorkingSet::suspect_from(const Market& market) {
    double least = kInfinity, most = 0;
    for (Index c = 0; c < market.contracts(); ++c) {
        if (market.graph.degree(c) == 0) continue;
        least = std::min(least, market.unit[c]);
        most = std::max(most, market.unit[c]);
    }
    return most <= 2 * least ? 0.99 : kNearlyFull;
}

void WorkingSet::add(Index node) {
    if (place_[node] != kNone) return;
    place_[node] = count(nodes_);
    nodes_.push_back(node);
}

bool WorkingSet::grow(View<double> fill) {
    bool overfull = false;
    for (Index n = 0; n < count(fill); ++n) overfull |= place_[n] == kNone && fill[n] > stretch_;
    if (!overfull) return false;
    // Overflow can spread by one step a round, so each round casts a wider net than the last.
    const double nearly = kNearlyFull - 0.05 * rounds_ * rounds_;
    ++rounds_;
    for (Index n = 0; n < count(fill); ++n) {
        if (fill[n] >= nearly) add(n);
    }
    return true;
}

}  // namespace balloc
