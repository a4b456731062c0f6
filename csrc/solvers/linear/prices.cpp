#include "solvers/linear/prices.hpp"

#include <algorithm>
#include <cmath>

#include "core/int128.hpp"
#include "solvers/linear/cost_scaling.hpp"
#include "solvers/linear/simplex.hpp"

namespace balloc {
namespace {

// More than the cost of any path that visits each contract once, with room for rounding.
double price_limit(const Market& market, const Pieces& pieces) {
    const double steepest =
        std::max(std::abs(pieces.slopes[0]), std::abs(pieces.slopes[pieces.count - 1]));
    double path = 0, ends = 0;
    for (Index c = 0; c < market.contracts(); ++c) {
        if (market.graph.degree(c) == 0) continue;
        path += 2 * steepest * market.unit[c];
        if (market.shortfall_cost[c] < kInfinity) ends = std::max(ends, market.shortfall_cost[c]);
    }
    for (const double spot : market.spot_price) ends = std::max(ends, spot);
    const double limit = 1.5 * path + 1.01 * std::min(ends, 1e300);
    return limit > 0 ? limit : 1.0;
}

bool fits_64_bits(const Market& market, const Pieces& pieces, double limit) {
    // Every cost must keep four digits, and the objective the eight that the default tolerance
    // asks.
    constexpr double kWorstRounding = 1e-4, kMeanRounding = 2e-8;
    const double resolution = ScaledCosts<std::int64_t>::resolution_for(limit);
    const double spread = pieces.slopes[pieces.count - 1] - pieces.slopes[0];
    double demand = 0, cost = 0;
    for (Index c = 0; c < market.contracts() && spread > 0; ++c) {
        if (market.graph.degree(c) == 0) continue;
        if (resolution > kWorstRounding * market.unit[c] * spread) return false;
        demand += market.demand[c];
        cost += market.demand[c] * market.unit[c] * spread;
    }
    return resolution * demand <= kMeanRounding * cost;
}

// Equal rates come out of weight / demand a rounding apart. This makes them equal again, which
// keeps their ties. The plan counts such a difference as a tie too.
std::vector<double> equalised_units(View<double> unit) {
    constexpr double kRounding = 0x1p-51;
    std::vector<std::pair<double, Index>> sorted(unit.size());
    for (Index c = 0; c < count(unit); ++c) sorted[c] = {unit[c], c};
    std::ranges::sort(sorted, {}, &std::pair<double, Index>::first);
    std::vector<double> equalised(unit.size());
    for (Index first = 0, end = 0; first < count(sorted); first = end) {
        const double most = sorted[first].first * (1 + kRounding);
        while (end < count(sorted) && sorted[end].first <= most) ++end;
        for (Index k = first; k < end; ++k)
            equalised[sorted[k].second] = sorted[first + (end - first) / 2].first;
    }
    return equalised;
}

// The share of the edges that the overfull nodes must empty, if a node's ideals were all alike.
double share_to_empty(const Market& market) {
    // A few rows from all over the graph tell it well enough.
    constexpr Offset kSampledEdges = 1 << 16;
    const Offset edges = market.graph.edges(), stride = edges / kSampledEdges + 1;
    double emptied = 0, sampled = 0;
    for (Offset e = 0; e < edges; e += stride, ++sampled)
        emptied += 1 - 1 / std::max(market.ideal_fill[market.graph.column[e]], 1.0);
    return sampled > 0 ? emptied / sampled : 0.0;
}

// The share of the edges that belong to the cheapest contracts, which hold `share` of the demand.
// Those contracts are the ones to give way, so this tells how many pivots the simplex needs.
double edges_of_cheapest(const Market& market, double share) {
    std::vector<std::pair<double, Index>> by_unit;
    double left = 0;
    for (Index c = 0; c < market.contracts(); ++c) {
        if (market.graph.degree(c) == 0) continue;
        by_unit.emplace_back(market.unit[c], c);
        left += share * market.demand[c];
    }
    std::ranges::sort(by_unit);
    double edges = 0;
    for (const auto& [unit, c] : by_unit) {
        edges += market.graph.degree(c) * std::min(left / market.demand[c], 1.0);
        if ((left -= market.demand[c]) <= 0) break;
    }
    return edges / static_cast<double>(market.graph.edges());
}

// The thresholds are where the two engines cross on the shapes of balloc.datasets.
bool simplex_is_faster(const Market& market, bool few_costs, const LinearOptions& options) {
    constexpr double kFewToEmpty = 0.03;
    constexpr Offset kShortRow = 256, kShortColumn = 2048;
    // With so few edges, as in graphs of users and items, the basis falls into small trees and a
    // pivot is cheap. On a rate card cost scaling has one phase, and only short rows beat it.
    constexpr Offset kFewPerVertex = 8, kFewPerContract = 24;
    // After a smaller change the earlier prices still hold, and only cost scaling can start from
    // them.
    constexpr double kSlightChange = 1e-4;
    if (options.force_cost_scaling || !market.spot_price.empty()) return false;
    if (options.earlier != nullptr && options.change < kSlightChange) return false;
    const Offset edges = market.graph.edges();
    const bool thin = edges <= kFewPerVertex * (Offset{market.contracts()} + market.nodes());
    if (thin && (!few_costs || edges <= kFewPerContract * market.contracts())) return true;
    const bool sparse =
        edges <= kShortRow * market.contracts() && edges <= kShortColumn * market.nodes();
    const double share = share_to_empty(market);
    if (share < kFewToEmpty) return sparse || !few_costs;
    return sparse && !few_costs && edges_of_cheapest(market, share) < kFewToEmpty;
}

template <class Price>
LinearOptimum solve(const Market& market, const Pieces& pieces, double limit,
                    const LinearOptions& options, Control& control) {
    ScaledCosts<Price> costs(market, pieces, limit);
    Offset pivots = 0;
    if (simplex_is_faster(market, costs.are_few(), options)) {
        LinearOptimum found = network_simplex(market, pieces, costs, control);
        if (found.optimal || control.stopped()) return found;
        pivots = found.pivots;
    }
    LinearOptimum found =
        scale_costs(market, pieces, costs, options.earlier, options.change, control);
    found.pivots = pivots;
    return found;
}

}  // namespace

LinearOptimum linear_prices(const Market& market, const Pieces& pieces,
                            const LinearOptions& options, Control& control) {
    control.report("prices");
    const std::vector<double> unit = equalised_units(market.unit);
    Market equalised = market;
    equalised.unit = unit;
    const double limit = price_limit(equalised, pieces);
    if (!options.force_128_bits && fits_64_bits(equalised, pieces, limit))
        return solve<std::int64_t>(equalised, pieces, limit, options, control);
    return solve<Int128>(equalised, pieces, limit, options, control);
}

}  // namespace balloc
