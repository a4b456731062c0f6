#include "solvers/maxflow/headroom.hpp"

#include <algorithm>

namespace balloc {
namespace {

// Each flow asks for this much less than the factor. Sets that are exactly tight then stay out of
// the cut, where their rounding could hide a much smaller set with a lower ratio.
constexpr double kMargin = 1 - 0x1p-40;

double total(View<double> values, View<Index> positions) {
    return sum_of(count(positions), [&](Index k) { return values[positions[k]]; });
}

// The contracts whose own ratio is the least, and their nodes.
Headroom tightest_alone(const Graph& graph, View<double> supply, View<double> demand,
                        Control& control) {
    Headroom found;
    for (Index c = 0; c < graph.rows(); ++c) {
        control.tick(graph.degree(c));
        if (demand[c] <= 0) continue;
        const double ratio = total(supply, graph.row(c)) / demand[c];
        if (ratio < found.factor) found.limit.contracts.clear();
        if (ratio <= found.factor) found.limit.contracts.push_back(c);
        found.factor = std::min(found.factor, ratio);
    }
    std::vector<bool> used(graph.columns);
    for (const Index c : found.limit.contracts) {
        for (const Index n : graph.row(c)) used[n] = true;
    }
    for (Index n = 0; n < graph.columns; ++n) {
        if (used[n]) found.limit.nodes.push_back(n);
    }
    return found;
}

}  // namespace

Headroom headroom(const Graph& graph, View<double> supply, View<double> demand, Control& control) {
    control.report("headroom");
    Headroom result = tightest_alone(graph, supply, demand, control);
    if (result.factor == 0 || result.factor == kInfinity) return result;

    // Coming from above, the last cut holds every contract that is tight, and not just some.
    double tried = result.factor * 1.001;
    BipartiteFlow flow(graph, demand, std::vector<double>(supply.size()));
    for (;; tried = result.factor * kMargin) {
        for (Index n = 0; n < graph.columns; ++n) flow.set_supply(n, supply[n] / tried);
        flow.augment(control);
        ++result.flows;
        BipartiteFlow::Cut cut = flow.cut(control);
        if (cut.contracts.empty()) break;
        const double ratio = total(supply, cut.nodes) / total(demand, cut.contracts);
        if (ratio >= tried) break;
        result.factor = ratio;
        result.limit = std::move(cut);
        control.poll();
        if (control.stopped()) {
            result.proved = false;
            return result;
        }
    }
    for (Index n = 0; n < graph.columns; ++n) {
        for (const BipartiteFlow::Share& share : flow.shares(n)) {
            if (share.amount <= 0) continue;
            result.contract.push_back(share.contract);
            result.node.push_back(n);
            result.amount.push_back(share.amount * tried);
        }
    }
    return result;
}

}  // namespace balloc
