#include "linear/slack.hpp"

#include <algorithm>
#include <cmath>

namespace balloc {
namespace {

std::pair<double, double> price_span(View<Index> row, const double* price) {
    double low = kInfinity, high = 0, other_low = kInfinity, other_high = 0;
    for (Index i = 0, j = count(row) - 1; i <= j; ++i, --j) {
        low = std::min(low, price[row[i]]);
        high = std::max(high, price[row[i]]);
        other_low = std::min(other_low, price[row[j]]);
        other_high = std::max(other_high, price[row[j]]);
    }
    return {std::min(low, other_low), std::max(high, other_high)};
}

// Above this price an edge to the cheapest node would want to grow without end.
double highest_price(double cheapest, double unit, double slope) {
    double price = cheapest + unit * slope;
    for (double step = 0x1p-53 * (cheapest + std::abs(unit * slope));
         (price - cheapest) / unit > slope || price - cheapest > unit * slope; step *= 2) {
        price -= std::max(step, std::numeric_limits<double>::min());
    }
    return price;
}

// A price that is only rounding would let a node take a height below zero, which a server that
// solves for the price on the spot could not know.
void clear_rounded_prices(const Market& market, const Pieces& pieces, Basis& basis) {
    if (basis.contract_price.empty()) return;
    const auto [least, most] = std::ranges::minmax(basis.contract_price);
    const double doubtful = pieces.blur(std::max(most, -least), 0.0) / 2;
    std::vector<double>& price = basis.node_price;
    if (std::ranges::none_of(price, [&](double z) { return z > 0 && z <= doubtful; })) return;
    std::vector<double> rounding(price.size(), doubtful);
    for (Index c = 0; c < market.contracts(); ++c) {
        const double own = basis.contract_price[c], blur = pieces.blur(own, 0.0) / 2;
        for (const Index n : market.graph.row(c)) {
            const auto [first, last] = pieces.span(own, price[n], market.unit[c]);
            if (first < last) rounding[n] = std::min(rounding[n], blur);
        }
    }
    for (Index n = 0; n < market.nodes(); ++n) price[n] = price[n] > rounding[n] ? price[n] : 0.0;
}

}  // namespace

SlackGraph find_slack(const Market& market, const Pieces& pieces, Basis& basis, Control& control) {
    clear_rounded_prices(market, pieces, basis);
    const Graph& graph = market.graph;
    const double* node_price = basis.node_price.data();
    const Index home = pieces.home();
    SlackGraph slack;
    slack.contracts.resize(graph.rows());
    for (const Basis::Partial& partial : basis.partial)
        slack.contracts[partial.contract].frozen = false;

    slack.priced = filter_rows(graph, graph.columns, control, [&](Index c, Index* out) {
        SlackGraph::Contract& own = slack.contracts[c];
        if (graph.degree(c) == 0) return 0;
        const auto [cheapest, dearest] = price_span(graph.row(c), node_price);
        const double unit = market.unit[c];
        double& price = basis.contract_price[c];
        own.capped = price >= market.shortfall_cost[c];
        price = std::min(price, highest_price(cheapest, unit, pieces.slopes[pieces.count - 1]));
        const Pieces::Span usual = pieces.span(price, cheapest, unit);
        own.unpriced = SlackSpan(usual);
        if (pieces.span(price, dearest, unit).first >= home) {
            own.frozen = true;
            return 0;
        }
        Index size = 0;
        double decided = 0;
        Index empty = 0, undecided = 0;
        bool frozen = own.frozen && !own.capped;
        for (Offset e = graph.start[c]; e < graph.start[c + 1]; ++e) {
            const Index n = graph.column[e];
            const auto [first, last] =
                node_price[n] == cheapest ? usual : pieces.span(price, node_price[n], unit);
            decided += first == last ? market.supply[n] * pieces.breaks[first] : 0.0;
            frozen &= basis.at_break[e] <= first;
            empty += static_cast<Index>(last == 0);
            undecided += static_cast<Index>(first < last);
            out[size] = static_cast<Index>(e - graph.start[c]);
            size += static_cast<Index>(first < last && node_price[n] > 0);
        }
        own.frozen = frozen;
        own.empty = empty;
        if (frozen) return 0;
        own.slack = undecided;
        own.reaches_out = own.slack > size;
        own.wanted = market.demand[c] - market.ratio[c] * decided;
        return size;
    });

    // So far the rows hold places within the market's rows.
    const Graph priced = slack.priced.view();
    slack.span.resize(priced.edges());
    slack.amount.resize(priced.edges());
    for_rows(priced, control, [&](Index first, Index end) {
        for (Index c = first; c < end; ++c) {
            for (Offset k = priced.start[c]; k < priced.start[c + 1]; ++k) {
                const Offset e = graph.start[c] + priced.column[k];
                const Index n = slack.priced.column[k] = graph.column[e];
                slack.span[k] =
                    SlackSpan(pieces.span(basis.contract_price[c], node_price[n], market.unit[c]));
                slack.amount[k] =
                    market.ratio[c] * market.supply[n] * pieces.breaks[basis.at_break[e]];
            }
        }
    });
    for (const auto& [c, n, amount] : basis.partial) {
        const View<Index> row = priced.row(c);
        const auto at = std::ranges::lower_bound(row, n);
        if (at != row.end() && *at == n)
            slack.amount[priced.start[c] + (at - row.begin())] += amount;
    }
    return slack;
}

}  // namespace balloc
