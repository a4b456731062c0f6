#include "solvers/sharded/shard.hpp"

#include <array>

namespace balloc {
namespace {

std::vector<double> scaled(View<double> values, double factor) {
    std::vector<double> result;
    for (const double value : values) result.push_back(value * factor);
    return result;
}

std::vector<DoubleDouble> as_prices(View<double> values) {
    std::vector<DoubleDouble> result;
    for (const double value : values) result.push_back({value});
    return result;
}

}  // namespace

Shard::Shard(const ShardData& data, ShardModel model, Control& control)
    : data_(data),
      model_(std::move(model)),
      response_(SmoothResponse::of(model_.penalty)),
      rate_(response_.rates(model_.unit)),
      target_(scaled(data.supply, model_.capacity_factor)),
      cap_(model_.entropy > 0 || data.spot_price.empty() ? std::vector(data.supply.size(), 0.0)
                                                         : scaled(data.spot_price, -1)),
      limits_(model_.frequency_cap, model_.ratio, data.users, data.supply),
      node_prices_(as_prices(cap_)),
      system_(data.graph, terms(), {target_, cap_, node_prices_}, control) {}

EdgeTerms Shard::terms() const {
    EdgeTerms terms{.curve = response_.curve,
                    .row_base = data_.supply,
                    .column_base = model_.ratio,
                    .column_rate = rate_,
                    .absolute = response_.absolute,
                    .value = model_.takes_values ? data_.value : View<double>{},
                    .row_limit = limits_.node,
                    .column_limit = limits_.contract};
    if (model_.entropy > 0) {
        terms.value = data_.reward;
        terms.value_scale = 1 / model_.entropy;
        terms.value_offset = (data_.reward.empty() ? 1 / model_.entropy : 0.0) - 1;
    }
    return terms;
}

Shard::Score Shard::score(View<DoubleDouble> prices, std::span<double> amounts,
                          Control& control) const {
    static constexpr std::array<double, 3> kBreaks{0, 1, kInfinity}, kSlopes{-1, 1};
    const Pieces l1{kBreaks.data(), kSlopes.data(), 2};
    const PenaltyKind kind = model_.penalty.kind;
    const Graph& graph = data_.graph;
    const EdgeLoader loader(graph, terms());
    Star star = loader.row_star();
    Score total;
    with_kind(kind == PenaltyKind::table ? PenaltyKind::linear : kind, [&]<PenaltyKind Kind>() {
        for (Index n = 0; n < graph.rows(); ++n) {
            const View<Index> row = graph.row(n);
            loader.load_row(n, node_prices_[n], prices.data(), star);
            const double sold = star.respond().amount, unsold = data_.supply[n] - sold;
            total.idle -= node_prices_[n].minus({cap_[n]}) * unsold;
            total.spot_forgone -= cap_[n] * sold;
            total.spot_revenue -= cap_[n] * std::max(unsold, 0.0);
            const EdgeArrays& edges = star.edges();
            for (Index i = 0; i < count(row); ++i) {
                total.penalty +=
                    model_.unit[row[i]] * edge_penalty<Kind>(l1, edges.amount[i], edges.base[i]);
            }
            if (const View<double> value = loader.terms().value; !value.empty()) {
                total.value += sum_of(count(row), [&](Index i) {
                    return value[graph.start[n] + i] * edges.amount[i];
                });
            }
            if (!amounts.empty())
                std::copy_n(edges.amount, row.size(), amounts.data() + graph.start[n]);
            control.tick(count(row));
        }
    });
    return total;
}

std::vector<double> Shard::cheapest() const {
    std::vector<double> least(data_.graph.columns, kInfinity);
    for (Index n = 0; n < data_.graph.rows(); ++n) {
        if (data_.supply[n] == 0) continue;
        for (const Index c : data_.graph.row(n))
            least[c] = std::min(least[c], -node_prices_[n].high);
    }
    return least;
}

double Shard::l1_dual(View<double> contract_price) const {
    return sum_of(data_.graph.rows(), [&](Index n) {
        const double price = -node_prices_[n].high;
        double total = -price - cap_[n];
        for (const Index c : data_.graph.row(n))
            total += model_.ratio[c] * std::min(price - contract_price[c], model_.unit[c]);
        return total * data_.supply[n];
    });
}

}  // namespace balloc
