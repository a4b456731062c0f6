#include "solvers/linear/heights.hpp"

#include "core/check.hpp"
#include "solvers/linear/height_problem.hpp"

namespace balloc {
namespace {

// A height from an earlier plan helps only where the price is still about the same.
template <class Entry>
void set_price(Entry& entry, double price) {
    constexpr double kSamePrice = 0.02;
    const bool moved = std::abs(entry.price - price) > kSamePrice * std::abs(price);
    if (moved || entry.level.high == kFrozenHeight) entry.level = {};
    entry.price = price;
}

void write_prices(const LinearOptimum& optimum, Prices& prices) {
    for (Index n = 0; n < count(prices.nodes); ++n) {
        set_price(prices.nodes[n], optimum.node_price[n]);
        if (!optimum.optimal) prices.nodes[n].level = {};
    }
    for (Index c = 0; c < count(prices.contracts); ++c)
        set_price(prices.contracts[c], optimum.contract_price[c]);
}

// The heights keep their signs at the ground, and give each sold-out node what the engine gave it.
[[maybe_unused]] void check_heights(const HeightProblem& problem, const Prices& prices) {
    constexpr double kLeastAllowed = 1e-6;  // of a supply: far above rounding, far below a fault
    const Market& market = problem.market;
    const Graph& priced = problem.priced;
    std::vector<double> excess(market.nodes()), allowed(market.nodes(), kLeastAllowed);
    for (Index c = 0; c < market.contracts(); ++c) {
        const DoubleDouble height = prices.contracts[c].level;
        const bool may_fall_short = problem.slack.contracts[c].capped && priced.degree(c) > 0;
        BALLOC_CHECK(!may_fall_short || height.high <= 0);
        for (Offset e = priced.start[c]; e < priced.start[c + 1]; ++e) {
            const Index n = priced.column[e];
            const Range range = problem.slack.range[e].among(problem.pieces.breaks);
            const double ratio = range.clamp(1 + height.minus(prices.nodes[n].level));
            excess[n] += market.ideal(c, n) * ratio - problem.slack.amount[e];
            allowed[n] += problem.tolerance;
        }
    }
    for (Index n = 0; n < market.nodes(); ++n) {
        const bool at_floor = prices.nodes[n].price <= market.spot(n);
        BALLOC_CHECK(at_floor ? prices.nodes[n].level.high >= 0
                              : std::abs(excess[n]) <= allowed[n] * market.supply[n]);
    }
}

}  // namespace

HeightsReport find_heights(const Market& market, Pieces pieces, LinearOptimum optimum,
                           double tolerance, Prices& prices, Control& control) {
    control.report("heights");
    prices.tie = pieces.tie = 2 * optimum.resolution;
    if (!optimum.optimal) {
        write_prices(optimum, prices);
        return {};
    }
    const SlackGraph slack = find_slack(market, pieces, optimum, control);
    write_prices(optimum, prices);
    const std::vector<double> node_room = std::move(optimum.node_room);
    optimum = {};

    HeightsReport report;
    std::vector<bool> grounded;
    for (Index c = 0; c < market.contracts(); ++c) {
        const SlackGraph::Contract& contract = slack.contracts[c];
        if (contract.frozen) prices.contracts[c].level = {kFrozenHeight};
        grounded.push_back(contract.grounded());
        report.empty_edges += contract.empty_edges;
        report.slack_edges += contract.slack_edges;
        report.slack_contracts += static_cast<Index>(contract.slack_edges > 0);
    }
    for (Index n = 0; n < market.nodes(); ++n)
        grounded.push_back(market.spot(n) > 0 && prices.nodes[n].price == market.spot(n));
    const Graph priced = slack.priced.view();
    const HeightProblem problem{
        market,    pieces,   slack, priced, find_blocks(priced, grounded, control),
        node_room, tolerance};
    report.blocks = count(problem.blocks.head);
    for (Index n = 0; n < market.nodes(); ++n) {
        if (problem.blocks.order[priced.rows() + n] != 0)
            report.slack_nodes += market.multiplicity(n);
    }
    report.newton = solve_ground(problem, prices, control);
    report.newton.add(solve_blocks(problem, prices, control));
    if constexpr (kChecked) {
        if (report.newton.residual <= tolerance && !control.stopped())
            check_heights(problem, prices);
    }
    return report;
}

}  // namespace balloc
