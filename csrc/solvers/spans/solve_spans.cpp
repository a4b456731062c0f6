#include "solvers/spans/solve_spans.hpp"

#include "core/chunks.hpp"
#include "solvers/spans/linear_spans.hpp"
#include "solvers/spans/merged_spans.hpp"
#include "solvers/spans/smooth_spans.hpp"

namespace balloc {
namespace {

SolveReport solve_slots(MergedSpans& merged, const Penalty& penalty, const SpanOptions& options,
                        Prices& prices, Control& control) {
    SpanGraph& graph = merged.graph;
    const double few =
        options.listed_edges + options.listed_per_span * static_cast<double>(graph.spans.size());
    if (static_cast<double>(graph.edges()) <= few) {
        const OwnedGraph edges = list_slots(graph, 0, graph.audiences());
        graph = {};
        Market listed = merged.market();
        listed.graph = edges.view();
        return solve_market(listed, penalty, options.solve, prices, control);
    }
    if (penalty.kind == PenaltyKind::linear)
        return linear_span_prices(graph, merged.market(), penalty.pieces, options.solve, prices,
                                  control);
    SolveReport report;
    report.heights.newton =
        smooth_span_prices(graph, merged.market(), penalty, options.solve.tolerance,
                           options.solve.force_128_bits, prices, control);
    for (ContractEntry& contract : prices.contracts) contract.price = contract.level.high;
    for (NodeEntry& node : prices.nodes) node.price = node.level.high;
    report.finished = !control.stopped();
    return report;
}

// Prices for the vertices that have only idle edges: they keep those edges from wanting any amount.
void price_idle(const Layout& layout, const Market& market, const Penalty& penalty,
                Prices& prices) {
    const bool linear = penalty.kind == PenaltyKind::linear;
    for (Index c = 0; c < count(market.demand); ++c) {
        ContractEntry& contract = prices.contracts[c];
        contract.ratio = market.ideal_share[c], contract.unit = market.unit[c];
        if (market.ideal_share[c] > 0) continue;
        contract.price = market.demand[c] > 0 ? market.shortfall_cost[c] : 0.0;
        contract.level = {linear ? kFrozenHeight : contract.price};
    }
    if (!linear && penalty.kind != PenaltyKind::l2) return;
    const double steepest = linear ? penalty.pieces.slopes[penalty.pieces.count - 1] : 0.0;
    for (Index a = 0; a < layout.graph.audiences(); ++a) {
        for (Index t = 0; t < layout.graph.length(a); ++t) {
            const Index n = layout.node[layout.graph.slot_start[a] + t];
            if (market.supply[n] > 0) continue;
            NodeEntry& node = prices.nodes[n];
            for (const auto [c, first, end] : layout.graph.of(a)) {
                if (market.demand[c] > 0 && first <= t && t < end)
                    node.price =
                        std::max(node.price, prices.contracts[c].price - market.unit[c] * steepest);
            }
            if (!linear) node.level = {node.price};
        }
    }
}

}  // namespace

SolveReport solve_spans(const Layout& layout, const Market& market, const Penalty& penalty,
                        const SpanOptions& options, Prices& prices, Control& control) {
    control.report("prices");
    MergedSpans merged(layout, market, penalty.kind != PenaltyKind::l2, control);
    const View<Index> slot_of = merged.slot_of();
    std::vector<NodeEntry> slots(merged.graph.slots());
    for (Index n = 0; n < count(slot_of) && options.solve.change > 0; ++n) {
        if (slot_of[n] != kNone) slots[slot_of[n]] = prices.nodes[n];
    }
    Prices by_slot{prices.contracts, slots};
    const SolveReport report = solve_slots(merged, penalty, options, by_slot, control);
    prices.tie = by_slot.tie;
    const bool linear = penalty.kind == PenaltyKind::linear;
    for_each_index(count(slot_of), control, [&](Index n) {
        const NodeEntry idle{0.0, market.spot(n), {linear ? 0.0 : market.spot(n)}};
        prices.nodes[n] = slot_of[n] == kNone ? idle : slots[slot_of[n]];
        prices.nodes[n].supply = market.supply[n];
    });
    price_idle(layout, market, penalty, prices);
    return report;
}

}  // namespace balloc
