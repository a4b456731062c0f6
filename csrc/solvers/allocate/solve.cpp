#include "solvers/allocate/solve.hpp"

#include "solvers/allocate/feasible_plan.hpp"
#include "solvers/allocate/merged_market.hpp"
#include "solvers/allocate/smooth.hpp"
#include "solvers/allocate/sorted_market.hpp"
#include "solvers/linear/prices.hpp"

namespace balloc {
namespace {

void write_market(const Market& market, Prices& prices) {
    for (Index c = 0; c < market.contracts(); ++c) {
        prices.contracts[c].ratio = market.ideal_share[c];
        prices.contracts[c].unit = market.unit[c];
    }
    for (Index n = 0; n < market.nodes(); ++n) prices.nodes[n].supply = market.supply[n];
}

SolveReport solve_linear(const Market& market, const Pieces& pieces, const SolveOptions& options,
                         Prices& prices, Control& control) {
    const LinearOptions linear{options.change > 0 ? &prices : nullptr, options.change,
                               options.force_cost_scaling, options.force_128_bits};
    LinearOptimum optimum = linear_prices(market, pieces, linear, control);
    SolveReport report{{}, optimum.pivots, optimum.phases, optimum.price_updates};
    const double began = control.elapsed();
    report.heights =
        find_heights(market, pieces, std::move(optimum), options.tolerance, prices, control);
    report.height_seconds = control.elapsed() - began;
    return report;
}

SolveReport solve_reduced(const Market& market, const Penalty& penalty, const SolveOptions& options,
                          Prices& prices, Control& control) {
    const bool linear = penalty.kind == PenaltyKind::linear;
    SolveReport report;
    if (linear) {
        report = solve_linear(market, penalty.pieces, options, prices, control);
    } else {
        report.heights.newton = smooth_prices(market, penalty, options.tolerance, prices, control);
    }
    write_market(market, prices);
    report.finished = !control.stopped();
    if (!report.finished) make_plan_feasible(market, penalty, prices, control);
    if (linear) return report;
    for (ContractEntry& contract : prices.contracts) contract.price = contract.level.high;
    for (NodeEntry& node : prices.nodes) node.price = node.level.high;
    return report;
}

// `edges` may own the market's graph, which is then freed once there is a sorted copy.
SolveReport solve_sorted(const Market& market, const Penalty& penalty, const SolveOptions& options,
                         Prices& prices, Control& control, OwnedGraph edges = {}) {
    const SortedMarket sorted(market, control);
    if (!sorted.pays()) return solve_reduced(market, penalty, options, prices, control);
    edges = {};
    std::vector<ContractEntry> contracts = sorted.contracts.sorted(prices.contracts);
    std::vector<NodeEntry> nodes = sorted.nodes.sorted(prices.nodes);
    Prices reordered{contracts, nodes.empty() ? prices.nodes : std::span(nodes)};
    const SolveReport report = solve_reduced(sorted.market(), penalty, options, reordered, control);
    sorted.contracts.restore(contracts, prices.contracts);
    sorted.nodes.restore(nodes, prices.nodes);
    prices.tie = reordered.tie;
    return report;
}

SolveReport solve_merged(const Market& market, const Penalty& penalty, const SolveOptions& options,
                         Prices& prices, Control& control) {
    if (penalty.kind == PenaltyKind::l2 || market.has_values_or_caps())
        return solve_sorted(market, penalty, options, prices, control);
    MergedMarket merged(market, control);
    if (!merged.pays()) return solve_sorted(market, penalty, options, prices, control);
    std::vector<NodeEntry> classes = merged.merged(prices.nodes);
    Prices by_class{prices.contracts, classes};
    const SolveReport report =
        solve_sorted(merged.market(), penalty, options, by_class, control, merged.take_edges());
    merged.spread(classes, prices.nodes);
    prices.tie = by_class.tie;
    return report;
}

// Prices for the vertices that have only idle edges: they keep those edges from wanting any amount.
void price_idle(const Market& market, const Market& live, const Penalty& penalty, Prices& prices) {
    const bool linear = penalty.kind == PenaltyKind::linear;
    for (Index c = 0; c < market.contracts(); ++c) {
        if (live.graph.degree(c) > 0) continue;
        ContractEntry& contract = prices.contracts[c];
        contract.price = market.demand[c] > 0 ? market.shortfall_cost[c] : 0.0;
        contract.level = {linear ? kFrozenHeight : contract.price};
    }
    if (live.graph.edges() == market.graph.edges()) return;
    if (!linear && penalty.kind != PenaltyKind::l2) return;
    const double steepest = linear ? penalty.pieces.slopes[penalty.pieces.count - 1] : 0.0;
    for (Index c = 0; c < market.contracts(); ++c) {
        if (market.demand[c] == 0) continue;
        const double bid = prices.contracts[c].price - market.unit[c] * steepest;
        for (Offset e = market.graph.start[c]; e < market.graph.start[c + 1]; ++e) {
            NodeEntry& node = prices.nodes[market.graph.column[e]];
            const double most = bid + market.edge_value(e);
            if (node.supply > 0 || node.price >= most) continue;
            node.price = most;
            if (!linear) node.level = {most};
        }
    }
}

}  // namespace

SolveReport solve_market(const Market& market, const Penalty& penalty, const SolveOptions& options,
                         Prices& prices, Control& control) {
    OwnedEdges storage;
    const Market live = without_idle_edges(market, storage);
    for (Index n = 0; n < market.nodes(); ++n) {
        if (market.supply[n] == 0 || market.ideal_fill[n] == 0)
            prices.nodes[n] = {0.0, market.spot(n), {}};
    }
    const SolveReport report = solve_merged(live, penalty, options, prices, control);
    write_market(market, prices);
    price_idle(market, live, penalty, prices);
    return report;
}

}  // namespace balloc
