#include "solvers/spans/smoothing.hpp"

#include <optional>

#include "core/random.hpp"
#include "solvers/spans/ramp_sweep.hpp"
#include "solvers/spans/smooth_spans.hpp"
#include "solvers/spans/star_sweep.hpp"

namespace balloc {
namespace {

// The widths are these multiples of a contract's unit. Below the last, Newton's method slows down
// more than the exchanges speed up.
constexpr double kFirstWidth = 0.5, kFall = 4;
constexpr int kStages = 2;
// A stage ends once no contract misses its demand by this share, or after so many steps.
constexpr double kRoughly = 0.15;
constexpr Offset kMostSteps = 15;
// Steps on all audiences cost about as much as rounds of exchanges, and soon gain less.
constexpr Offset kMostFullSteps = 2;
// The sample has about so many spans, and more if a contract would have fewer audiences than this.
constexpr double kLeastSpans = 2e5, kLeastAudiences = 8;
// Each piece takes a copy of the spans. A penalty with more is smoothed as a table.
constexpr Index kMostRamps = 4;

// Some audiences, with a span for each bid, and supplies that make up for the others.
class Sample {
  public:
    // An audience is drawn with the chance that gives its narrowest contract so many.
    Sample(const SpanGraph& whole, const Market& market, const Steps& steps, double audiences)
        : market_(market), steps_(steps), demands_(demands_of(market)) {
        std::vector<double> degree(whole.contracts), held(whole.contracts);
        for (const Span& span : whole.spans) ++degree[span.contract];
        graph_.contracts = whole.contracts * steps.size();
        const double least_chance =
            std::min(kLeastSpans / static_cast<double>(whole.spans.size()), 1.0);
        if (audiences == kInfinity) graph_.spans.reserve(whole.spans.size() * steps.size());
        Random random(0);
        std::vector<double> before;
        for (Index a = 0; a < whole.audiences(); ++a) {
            double chance = least_chance;
            for (const Span& span : whole.of(a))
                chance = std::max(chance, audiences / degree[span.contract]);
            if (random.uniform() >= chance) continue;
            before.assign(1, 0.0);
            for (Index n = whole.slot_start[a]; n < whole.slot_start[a + 1]; ++n) {
                supply_.push_back(market.supply[n] / std::min(chance, 1.0));
                before.push_back(before.back() + supply_.back());
                if (!market.spot_price.empty()) spot_price_.push_back(market.spot_price[n]);
            }
            for (const auto [c, first, end] : whole.of(a)) {
                held[c] += before[end] - before[first];
                for (Index k = 0; k < steps.size(); ++k)
                    graph_.spans.push_back({c * steps.size() + k, first, end});
            }
            graph_.end_audience(whole.length(a));
        }
        set_demands(held);
    }

    // Improves `found.contract` at the widths in `found`, and gives the nodes their prices.
    void balance(SmoothedPrices& found, Offset most_steps, Control& control) {
        std::vector<Ramp> ramps;
        std::vector<DoubleDouble> price;
        for (Index c = 0; c < count(found.width); ++c) {
            const double width = found.width[c], share = market_.ideal_share[c];
            for (Index k = 0; k < steps_.size(); ++k) {
                const double offset =
                    width * (1 - steps_.breaks[k]) - market_.unit[c] * steps_.slopes[k];
                ramps.push_back(
                    {c, offset, share / width, share > 0 ? share * steps_.width(k) : kInfinity});
            }
            price.push_back({found.contract[c]});
        }
        demands_.width = found.width;
        RampSweep sweep(graph_, std::move(ramps),
                        {supply_, spot_price_, {}, market_.capacity_factor}, control);
        const NewtonOptions options{.tolerance = kRoughly, .most_steps = most_steps};
        found.report.add(balance_contracts(sweep, demands_, price, options, control));
        for (Index c = 0; c < count(price); ++c) found.contract[c] = price[c].high;
        found.node.assign(sweep.node_prices().begin(), sweep.node_prices().end());
    }

  private:
    // Each contract wants its ideal share of what it `held` in the sample. The sample is made
    // exactly as full as the market, since prices are very sensitive to that where it is nearly
    // sold out.
    void set_demands(View<double> held) {
        double wanted = 0, demand = 0, live = 0;
        for (Index c = 0; c < count(held); ++c) {
            if (market_.ideal_share[c] == 0) continue;
            wanted += market_.ideal_share[c] * held[c], demand += market_.demand[c], ++live;
        }
        const auto total = [](View<double> values) {
            return std::accumulate(values.begin(), values.end(), 0.0);
        };
        const double factor =
            wanted > 0 ? demand / total(market_.supply) * total(supply_) / wanted : 1.0;
        for (Index c = 0; c < count(held); ++c) {
            const double own = factor * market_.ideal_share[c] * held[c];
            demands_.demand[c] = own > 0 ? own : kInfinity;
            // The exchanges easily mend a small contract, so it need not hold the steps up.
            demands_.scale[c] = std::max(own, demand / live);
        }
    }

    const Market& market_;
    const Steps& steps_;
    SpanGraph graph_;
    std::vector<double> supply_, spot_price_;
    Demands demands_;
};

// As Sample::balance() on all audiences, for a penalty of any number of pieces.
void balance_as_table(const SpanGraph& graph, const Market& market, const Steps& steps,
                      double width, SmoothedPrices& found, Control& control) {
    constexpr double kHugeRatio = 0x1p60, kNodeAccuracy = 1e-6;
    std::vector<double> gains, ratios;
    for (Index k = 0; k < steps.size(); ++k) {
        for (const double ratio : {steps.breaks[k], std::min(steps.breaks[k + 1], kHugeRatio)}) {
            const double gain = steps.slopes[k] + width * (ratio - 1);
            if (gains.empty() || gain > gains.back())
                gains.push_back(gain), ratios.push_back(ratio);
        }
    }
    const Penalty table{PenaltyKind::table, {}, {gains.data(), ratios.data(), count(gains)}};
    StarSweep sweep(graph, market, table, kNodeAccuracy, control);
    Demands demands = demands_of(market);
    std::vector<DoubleDouble> price;
    for (Index c = 0; c < graph.contracts; ++c)
        demands.width.push_back(steps.steepness() * market.unit[c]),
            price.push_back({found.contract[c]});
    const NewtonOptions options{.tolerance = kRoughly / static_cast<double>(steps.size()),
                                .most_steps = kMostSteps};
    found.report.add(balance_contracts(sweep, demands, price, options, control));
    for (Index c = 0; c < graph.contracts; ++c) found.contract[c] = price[c].high;
    found.node.clear();
    for (const DoubleDouble& node : sweep.node_prices()) found.node.push_back(node.high);
}

}  // namespace

SmoothedPrices smoothed_prices(const SpanGraph& graph, const Market& market, const Steps& steps,
                               View<double> start, Control& control) {
    SmoothedPrices found{{start.begin(), start.end()},
                         std::vector<double>(start.size()),
                         {start.begin(), start.end()},
                         {},
                         {}};
    std::optional<Sample> sample;
    if (steps.size() <= kMostRamps) sample.emplace(graph, market, steps, kLeastAudiences);
    double width = kFirstWidth * steps.steepness();
    for (int stage = 0; stage < kStages && !control.stopped(); ++stage, width /= kFall) {
        const std::vector<double> before = found.contract;
        for (Index c = 0; c < graph.contracts; ++c) {
            found.width[c] = width * market.unit[c];
            found.contract[c] = found.limit[c] + (before[c] - found.limit[c]) / kFall;
        }
        if (sample) {
            sample->balance(found, kMostSteps, control);
        } else {
            balance_as_table(graph, market, steps, width, found, control);
        }
        for (Index c = 0; c < graph.contracts; ++c) {
            const double trend = stage == 0 ? 0.0 : (found.contract[c] - before[c]) / (kFall - 1);
            found.limit[c] = std::min(found.contract[c] + trend, market.shortfall_cost[c]);
        }
    }
    if (sample && count(found.node) < graph.slots() && !control.stopped()) {
        const std::vector<double> sampled = found.contract;
        sample.emplace(graph, market, steps, kInfinity).balance(found, kMostFullSteps, control);
        for (Index c = 0; c < graph.contracts; ++c)
            found.limit[c] =
                std::min(found.limit[c] + found.contract[c] - sampled[c], market.shortfall_cost[c]);
    }
    found.report.residual = 0;
    return found;
}

}  // namespace balloc
