#include "solvers/linear/slack.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"

namespace balloc {
namespace {

BreakRange to_range(Pieces::Span span) {
    return {static_cast<std::uint8_t>(span.first), static_cast<std::uint8_t>(span.last)};
}

// The least and the greatest price in a row, read from both ends so that the comparisons overlap.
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

// A price that is above its floor only by rounding would let a node take a height below zero, which
// a server that solves for the price on the spot could not know.
void clear_rounded_prices(const Market& market, const Pieces& pieces, LinearOptimum& optimum) {
    if (optimum.contract_price.empty()) return;
    const auto [least, most] = std::ranges::minmax(optimum.contract_price);
    const double doubtful = pieces.blur(std::max(most, -least), 0.0) / 2;
    std::vector<double>& price = optimum.node_price;
    const auto lifted = [&](Index n, double rounding) {
        return price[n] > market.spot(n) && price[n] <= market.spot(n) + rounding;
    };
    Index first = 0;
    while (first < market.nodes() && !lifted(first, doubtful)) ++first;
    if (first == market.nodes()) return;
    std::vector<double> rounding(price.size(), doubtful);
    for (Index c = 0; c < market.contracts(); ++c) {
        const double bid = optimum.contract_price[c], blur = pieces.blur(bid, 0.0) / 2;
        for (const Index n : market.graph.row(c)) {
            const Pieces::Span span = pieces.span(bid, price[n], market.unit[c]);
            if (span.first < span.last) rounding[n] = std::min(rounding[n], blur);
        }
    }
    for (Index n = first; n < market.nodes(); ++n) {
        if (lifted(n, rounding[n])) price[n] = market.spot(n);
    }
}

// Fills in `contract`, writes the places of the row's slack edges to priced nodes, and returns
// their number.
Index classify_row(const Market& market, const Pieces& pieces, LinearOptimum& optimum, Index c,
                   SlackGraph::Contract& contract, Index* places) {
    const View<Index> row = market.graph.row(c);
    if (row.empty()) return 0;
    const double *node_price = optimum.node_price.data(), unit = market.unit[c];
    const auto [cheapest, dearest] = price_span(row, node_price);
    contract.capped = optimum.contract_price[c] >= market.shortfall_cost[c];
    const double price = optimum.contract_price[c] =
        std::min(optimum.contract_price[c], highest_price(pieces, cheapest, unit));
    const Pieces::Span usual = pieces.span(price, cheapest, unit);
    contract.unpriced = to_range(usual);
    if (pieces.span(price, dearest, unit).first >= pieces.home()) return 0;

    const EdgeState* state = optimum.amounts.state.data() + market.graph.start[c];
    Index listed = 0, empty = 0, slack = 0;
    double decided = 0;
    bool frozen = !contract.capped, has_unpriced = false;
    for (Index i = 0; i < count(row); ++i) {
        const Index n = row[i], copies = market.multiplicity(n);
        const auto [first, last] =
            node_price[n] == cheapest ? usual : pieces.span(price, node_price[n], unit);
        const bool undecided = first < last, priced = node_price[n] > 0;
        BALLOC_CHECK(first <= state[i].piece_above() && state[i].piece_below() < last);
        decided += undecided ? 0.0 : market.supply[n] * pieces.breaks[first];
        frozen &= state[i].piece_below() < first;
        has_unpriced |= undecided & !priced;
        empty += last == 0 ? copies : 0;
        slack += undecided ? copies : 0;
        places[listed] = i;
        listed += static_cast<Index>(undecided & priced);
    }
    contract.frozen = frozen;
    contract.empty_edges = empty;
    if (frozen) return 0;
    contract.slack_edges = slack;
    contract.has_unpriced = has_unpriced;
    contract.wanted = market.demand[c] - market.ideal_share[c] * decided;
    return listed;
}

}  // namespace

double highest_price(const Pieces& pieces, double cheapest, double unit) {
    const double slope = pieces.slopes[pieces.count - 1];
    double price = cheapest + unit * slope;
    // Whoever checks the proof may divide or multiply, so both must hold in spite of rounding.
    for (double step = 0x1p-53 * (cheapest + std::abs(unit * slope));
         (price - cheapest) / unit > slope || price - cheapest > unit * slope; step *= 2) {
        price -= std::max(step, std::numeric_limits<double>::min());
    }
    return price;
}

SlackGraph find_slack(const Market& market, const Pieces& pieces, LinearOptimum& optimum,
                      Control& control) {
    clear_rounded_prices(market, pieces, optimum);
    const Graph& graph = market.graph;
    SlackGraph slack;
    slack.contracts.resize(graph.rows());
    slack.priced = filter_rows(graph, graph.columns, control, [&](Index c, Index* out) {
        return classify_row(market, pieces, optimum, c, slack.contracts[c], out);
    });

    // So far the rows hold places within the market's rows.
    const Graph priced = slack.priced.view();
    slack.range.resize(priced.edges());
    slack.amount.resize(priced.edges());
    for_rows(priced, control, [&](Index first, Index end) {
        for (Index c = first; c < end; ++c) {
            EdgeAmounts::RowReader reader(optimum.amounts, c, pieces.breaks);
            for (Offset k = priced.start[c]; k < priced.start[c + 1]; ++k) {
                const Index place = priced.column[k];
                const Index n = slack.priced.column[k] = graph.row(c)[place];
                const EdgeState state = optimum.amounts.state[graph.start[c] + place];
                slack.range[k] = to_range(
                    pieces.span(optimum.contract_price[c], optimum.node_price[n], market.unit[c]));
                slack.amount[k] = reader.amount(place, state, market.ideal(c, n));
            }
        }
    });
    return slack;
}

}  // namespace balloc
