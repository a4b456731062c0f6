#include "solvers/spans/linear_spans.hpp"

#include <optional>

#include "solvers/linear/slack.hpp"
#include "solvers/spans/exchange.hpp"
#include "solvers/spans/span_heights.hpp"

namespace balloc {
namespace {

// After no more change than this the earlier prices still hold, and only finer heights are sought.
constexpr double kNoChange = 1e-9;

// For prices that are not optimal. A contract whose decided edges alone exceed its demand falls to
// its `plain` price, which raises no edge above its ideal. Returns whether any fell.
bool lower_the_greedy(const SlackSpans& slack, View<double> plain, bool all,
                      std::span<double> price) {
    bool fell = false;
    for (Index c = 0; c < count(price); ++c) {
        if (!((all || slack.wanted[c] < 0) && price[c] > plain[c])) continue;
        price[c] = plain[c], fell = true;
    }
    return fell;
}

}  // namespace

SolveReport linear_span_prices(const SpanGraph& graph, const Market& market, const Pieces& pieces,
                               const SolveOptions& options, Prices& prices, Control& control) {
    const Steps steps(pieces);
    // At its plain price a contract is just willing to go beyond its ideal on a node without a
    // price.
    std::vector<double> plain(graph.contracts), price(graph.contracts);
    for (Index c = 0; c < graph.contracts; ++c) {
        if (market.ideal_share[c] == 0) continue;
        plain[c] =
            std::min(market.unit[c] * pieces.slopes[pieces.home()], market.shortfall_cost[c]);
        price[c] = options.change > 0 && prices.contracts[c].ratio > 0 ? prices.contracts[c].price
                                                                       : plain[c];
        price[c] = std::min(price[c], market.shortfall_cost[c]);
    }

    SolveReport report;
    NewtonReport smoothing;
    bool optimal = options.change > 0 && options.change <= kNoChange && !options.force_128_bits;
    if (!optimal && !control.stopped()) {
        const SmoothedPrices rough = smoothed_prices(graph, market, steps, price, control);
        price = rough.limit, smoothing = rough.report;
        if (!control.stopped()) {
            const ExchangeReport exact =
                exchange_prices(graph, market, steps, rough, price, control);
            report.pivots = exact.pivots, report.price_updates = exact.rounds,
            optimal = exact.optimal;
        }
    }

    const double began = control.elapsed();
    std::optional<SlackSpans> slack(std::in_place, graph, market, steps, price, control);
    // What one contract gives up may make another greedy, so in the end all fall together.
    constexpr int kGentleRounds = 2;
    for (int round = 0; !optimal && std::ranges::min(slack->wanted) < 0; ++round) {
        if (!lower_the_greedy(*slack, plain, round >= kGentleRounds, price)) break;
        slack.emplace(graph, market, steps, price, control);
    }
    for (Index c = 0; c < graph.contracts; ++c) {
        // An earlier attempt may have lowered a price at its cap, by a rounding.
        const bool capped = price[c] + slack->tie >= market.shortfall_cost[c];
        prices.contracts[c].price = capped ? market.shortfall_cost[c] : price[c];
    }
    report.heights =
        find_span_heights(*slack, market, steps, optimal, options.tolerance, prices, control);
    report.heights.newton.add(smoothing);
    for (Index c = 0; c < graph.contracts; ++c) {
        if (market.ideal_share[c] == 0) continue;
        double& own = prices.contracts[c].price;
        own = std::min(own, highest_price(pieces, slack->cheapest[c], market.unit[c]));
    }
    for (Index n = 0; n < graph.slots(); ++n) prices.nodes[n].price = slack->node_price[n];
    prices.tie = slack->tie;
    report.height_seconds = control.elapsed() - began;
    report.finished = !control.stopped();
    return report;
}

}  // namespace balloc
