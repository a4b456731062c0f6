#include "solvers/spans/smooth_spans.hpp"

#include <optional>

#include "solvers/spans/ramp_sweep.hpp"
#include "solvers/spans/star_sweep.hpp"

namespace balloc {
namespace {

// A node's own rounding must stay well below the tolerance.
constexpr double kNodesShare = 0.01, kFinestAccuracy = 0x1p-46;
// Near the ideals kl is chi2 with half the unit, whose prices are far cheaper to find.
constexpr double kRoughTolerance = 1e-2;

// Each contract's largest share of a node, unless that differs from node to node.
std::optional<std::vector<double>> share_limits(const Market& market) {
    std::vector<double> limit(market.demand.size(), kInfinity);
    if (market.frequency_cap.empty() || market.supply.empty()) return limit;
    Range reach{kInfinity, 0};
    for (Index n = 0; n < count(market.supply); ++n) {
        const double users = market.users[n] / market.supply[n];
        reach = {std::min(reach.low, users), std::max(reach.high, users)};
    }
    if (reach.high > reach.low * (1 + 0x1p-46)) return std::nullopt;
    for (Index c = 0; c < count(limit); ++c)
        limit[c] = edge_limit(market.frequency_cap[c], reach.low);
    return limit;
}

// An edge carries its ideal times 1 + the difference of the prices / width.
RampSweep chi2_sweep(SpanGraph& graph, const Market& market, View<double> width, View<double> limit,
                     Control& control) {
    std::vector<Ramp> ramps;
    for (Index c = 0; c < graph.contracts; ++c)
        ramps.push_back({c, width[c], market.ideal_share[c] / width[c], limit[c]});
    const RampNodes nodes{market.supply, market.spot_price, {}, market.capacity_factor};
    return {graph, std::move(ramps), nodes, control};
}

std::vector<double> widths(const SpanGraph& graph, const Market& market, const Penalty& penalty) {
    std::vector<double> width(market.unit.begin(), market.unit.end()), degree(width.size());
    double factor = penalty.kind == PenaltyKind::kl ? 1.0 : 2.0;
    if (penalty.kind == PenaltyKind::table) {
        // A table may be flat around the ideal, or end before twice the ideal.
        const Table& table = penalty.table;
        factor = table.gain_for(std::min(2.0, table.ratios[table.count - 1])) - table.gain_for(0.5);
        if (!(factor > 0)) factor = table.gains[table.count - 1] - table.gains[0];
    }
    if (penalty.kind == PenaltyKind::l2) {
        for (const Span& span : graph.spans) degree[span.contract] += span.size();
    }
    for (Index c = 0; c < graph.contracts; ++c)
        width[c] *= degree[c] > 0 ? factor * market.demand[c] / degree[c] : factor;
    return width;
}

}  // namespace

Demands demands_of(const Market& market) {
    Demands demands;
    for (Index c = 0; c < count(market.demand); ++c) {
        const bool live = market.ideal_share[c] > 0;
        demands.demand.push_back(live ? market.demand[c] : kInfinity);
        demands.highest_price.push_back(market.shortfall_cost[c]);
        demands.scale.push_back(live ? market.demand[c] : 1.0);
    }
    return demands;
}

NewtonReport smooth_span_prices(SpanGraph& graph, const Market& market, const Penalty& penalty,
                                double tolerance, bool precise, Prices& prices, Control& control) {
    Demands demands = demands_of(market);
    demands.width = widths(graph, market, penalty);
    std::vector<DoubleDouble> levels;
    for (Index c = 0; c < graph.contracts; ++c)
        levels.push_back(market.ideal_share[c] > 0 ? prices.contracts[c].level : DoubleDouble{});
    const auto limit = share_limits(market);
    NewtonReport report;
    if (penalty.kind == PenaltyKind::chi2 && limit && !precise) {
        RampSweep sweep = chi2_sweep(graph, market, demands.width, *limit, control);
        report = settle_contracts(sweep, demands, levels, {.tolerance = tolerance}, control);
        for (DoubleDouble& level : levels) level.low = 0;
        for (Index n = 0; n < graph.slots(); ++n) prices.nodes[n].level = {sweep.node_prices()[n]};
    } else {
        const double accuracy = std::max(kNodesShare * tolerance, kFinestAccuracy);
        StarSweep sweep(graph, market, penalty, accuracy, control);
        const bool cold = std::ranges::all_of(levels, [](auto level) { return level.high == 0; });
        if (penalty.kind == PenaltyKind::kl && limit && cold) {
            RampSweep rough = chi2_sweep(graph, market, demands.width, *limit, control);
            report =
                balance_contracts(rough, demands, levels, {.tolerance = kRoughTolerance}, control);
            report.residual = 0;
            for (Index n = 0; n < graph.slots(); ++n)
                prices.nodes[n].level = {rough.node_prices()[n]};
        }
        for (Index n = 0; n < graph.slots(); ++n) {
            if (prices.nodes[n].level.high > market.spot(n))
                sweep.node_prices()[n] = prices.nodes[n].level;
        }
        report.add(settle_contracts(sweep, demands, levels, {.tolerance = tolerance}, control));
        for (Index n = 0; n < graph.slots(); ++n) prices.nodes[n].level = sweep.node_prices()[n];
    }
    for (Index c = 0; c < graph.contracts; ++c) prices.contracts[c].level = levels[c];
    return report;
}

}  // namespace balloc
