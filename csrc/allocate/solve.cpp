#include "allocate/solve.hpp"

#include "allocate/smooth.hpp"
#include "allocate/sorted_market.hpp"

namespace balloc {
namespace {

// With few distinct prices the simplex gains more from their ties than from a box around each.
bool has_many_prices(std::vector<double> prices) {
    std::erase(prices, 0.0);
    std::ranges::sort(prices);
    const auto repeats =
        std::ranges::unique(prices, [](double a, double b) { return b - a < 1e-9 * b; });
    return 20 * (prices.size() - repeats.size()) >= prices.size();
}

// Prices for the vertices that have only idle edges: they keep those edges from wanting any amount.
void price_idle(const Market& market, const Market& live, const Penalty& penalty, Prices& prices) {
    const bool linear = penalty.kind == PenaltyKind::linear;
    for (Index c = 0; c < market.contracts(); ++c) {
        if (live.graph.degree(c) > 0) continue;
        ContractEntry& own = prices.contracts[c];
        own.price = market.demand[c] > 0 ? market.shortfall_cost[c] : 0.0;
        own.level = {linear ? kFrozenHeight : own.price};
    }
    if (live.graph.edges() == market.graph.edges()) return;
    if (!linear && penalty.kind != PenaltyKind::l2) return;
    const double steepest = linear ? penalty.pieces.slopes[penalty.pieces.count - 1] : 0.0;
    for (Index c = 0; c < market.contracts(); ++c) {
        const double most = prices.contracts[c].price - market.unit[c] * steepest;
        for (const Index n : market.demand[c] > 0 ? market.graph.row(c) : View<Index>{}) {
            NodeEntry& node = prices.nodes[n];
            if (node.supply > 0 || node.price >= most) continue;
            node.price = most;
            if (!linear) node.level = {most};
        }
    }
}

SolveReport solve_in_order(const Market& market, const Penalty& penalty,
                           const SolveOptions& options, Prices& prices, Control& control) {
    OwnedGraph storage;
    const Market live = without_idle_edges(market, storage);
    for (Index c = 0; c < market.contracts(); ++c) {
        prices.contracts[c].ratio = market.ratio[c];
        prices.contracts[c].unit = market.unit[c];
    }
    for (Index n = 0; n < market.nodes(); ++n) {
        prices.nodes[n].supply = market.supply[n];
        if (market.supply[n] == 0 || market.sold[n] == 0)
            prices.nodes[n] = {market.supply[n], 0.0, {}};
    }
    SolveReport report;
    const double began = control.elapsed();
    if (penalty.kind == PenaltyKind::linear) {
        std::vector<double> guess;
        for (Index n = 0; n < market.nodes() && options.warm; ++n)
            guess.push_back(prices.nodes[n].price);
        if (options.trust > 1e-5 && !has_many_prices(guess)) guess.clear();
        Basis basis =
            network_simplex(live, penalty.pieces, {guess, options.trust, options.wide}, control);
        report.pivots = basis.pivots;
        report.price_seconds = control.elapsed() - began;
        report.heights = find_heights(live, penalty.pieces, std::move(basis), options.tolerance,
                                      prices, control);
        report.height_seconds = control.elapsed() - began - report.price_seconds;
    } else {
        report.heights.newton = smooth_prices(live, penalty, options.tolerance, prices, control);
        for (ContractEntry& own : prices.contracts) own.price = own.level.high;
        for (NodeEntry& node : prices.nodes) node.price = node.level.high;
        report.price_seconds = control.elapsed() - began;
    }
    report.finished = !control.stopped();
    price_idle(market, live, penalty, prices);
    return report;
}

}  // namespace

SolveReport solve_market(const Market& market, const Penalty& penalty, const SolveOptions& options,
                         Prices& prices, Control& control) {
    if (!SortedMarket::pays(market))
        return solve_in_order(market, penalty, options, prices, control);
    const double began = control.elapsed();
    const SortedMarket sorted(market, control);
    prices.contracts = sorted.sorted(prices.contracts);
    SolveReport report = solve_in_order(sorted.market(), penalty, options, prices, control);
    prices.contracts = sorted.restored(prices.contracts);
    report.price_seconds = control.elapsed() - began - report.height_seconds;
    return report;
}

}  // namespace balloc
