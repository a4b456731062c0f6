#include "solvers/allocate/smooth.hpp"

#include "solvers/dual/market_terms.hpp"
#include "solvers/dual/solve_dual.hpp"
#include "solvers/dual/working_set.hpp"

namespace balloc {
namespace {

// Once the working set has this share of the nodes, its copy of the graph saves too little.
constexpr double kLargestPooledSet = 0.6;

class SmoothSolver {
  public:
    SmoothSolver(const Market& market, const Penalty& penalty, Prices& prices, Control& control)
        : market_(market),
          response_(SmoothResponse::of(penalty)),
          rate_(response_.rates(market.unit)),
          limits_(market),
          gain_at_ideal_(penalty.kind == PenaltyKind::table ? penalty.table.gain_for(1.0) : 0.0),
          prices_(prices),
          control_(control),
          set_(market) {
        for (const ContractEntry& contract : prices.contracts)
            row_prices_.push_back(contract.level);
    }

    NewtonReport solve(double tolerance) {
        // Nodes with room can be pooled only if a contract treats them all alike.
        const bool alike = market_.spot_price.empty() && !market_.has_values_or_caps();
        const NewtonReport report =
            alike ? balance_working_set(tolerance) : balance_whole({.tolerance = tolerance});
        for (Index c = 0; c < market_.contracts(); ++c) prices_.contracts[c].level = row_prices_[c];
        return report;
    }

  private:
    NewtonReport balance_working_set(double tolerance) {
        choose_first_set();
        NewtonReport report;
        const auto balance = [&](std::function<bool()> outgrown) {
            const NewtonOptions options{.tolerance = tolerance, .abandon = std::move(outgrown)};
            pooling_ = set_.pool() < kLargestPooledSet * market_.nodes();
            report.residual = 0;
            report.add(pooling_ ? balance_pooled(options) : balance_whole(options));
        };
        set_.settle(control_, balance, [&] { return pooling_ ? fills() : std::vector<double>{}; });
        return report;
    }

    void choose_first_set() {
        const auto priced = [](const NodeEntry& node) { return node.level.high > 0; };
        if (std::ranges::any_of(prices_.nodes, priced)) {
            const std::vector<double> fill = fills();
            for (Index n = 0; n < market_.nodes(); ++n) {
                if (priced(prices_.nodes[n]) || fill[n] >= WorkingSet::kNearlyFullBefore)
                    set_.add(n);
            }
            return;
        }
        const auto likely = WorkingSet::likely_full(market_, response_.absolute, control_);
        for (Index n = 0; n < market_.nodes(); ++n) {
            if (likely[n]) set_.add(n);
        }
    }

    NewtonReport balance_whole(const NewtonOptions& options) {
        return balance(market_.graph, market_terms(market_, response_, rate_, limits_), options,
                       [](Index column) { return column; });
    }

    NewtonReport balance_pooled(const NewtonOptions& options) {
        std::vector<double> pooled_base(market_.contracts()), pooled_edges(market_.contracts());
        const OwnedGraph graph = filter_rows(
            market_.graph, set_.pool() + 1, control_,
            [&](Index c, Index* out) { return pool_row(c, out, pooled_base[c], pooled_edges[c]); });
        std::vector<double> supply(graph.columns);
        for (Index j = 0; j < set_.pool(); ++j) supply[j] = market_.supply[set_.nodes()[j]];
        EdgeTerms terms = market_terms(market_, response_, rate_, limits_);
        terms.column_base = supply;
        terms.pool = set_.pool(), terms.pooled_base = pooled_base,
        terms.pooled_edges = pooled_edges;
        return balance(graph.view(), terms, options, [&](Index column) {
            return column < set_.pool() ? set_.nodes()[column] : kNone;
        });
    }

    // Writes a contract's columns and returns their number. One that has no node in the set is left
    // out, with the price at which it takes its ideals.
    Index pool_row(Index c, Index* out, double& pooled_base, double& pooled_edges) {
        Index size = 0;
        double pooled = 0;
        for (const Index n : market_.graph.row(c)) {
            out[size] = set_.place(n);
            pooled += out[size] == kNone ? market_.supply[n] : 0.0;
            size += static_cast<Index>(out[size] != kNone);
        }
        if (size == 0)
            row_prices_[c] = {
                std::min(gain_at_ideal_ * market_.unit[c], market_.shortfall_cost[c])};
        if (size == 0 || size == market_.graph.degree(c)) return size;
        pooled_base = market_.ideal_share[c] * pooled;
        pooled_edges = market_.graph.degree(c) - size;
        out[size] = set_.pool();
        return size + 1;
    }

    // node_of(column) is a node, or kNone for the pool.
    NewtonReport balance(const Graph& graph, const EdgeTerms& terms, const NewtonOptions& options,
                         const std::function<Index(Index)>& node_of) {
        std::vector<double> target(graph.columns, kInfinity), scale(graph.columns, 1.0);
        std::vector<double> floor(graph.columns, 0.0);
        std::vector<DoubleDouble> levels(graph.columns);
        std::vector<Index> nodes(graph.columns);
        for (Index j = 0; j < graph.columns; ++j) {
            const Index n = nodes[j] = node_of(j);
            if (n == kNone) continue;
            floor[j] = market_.spot(n), levels[j] = {floor[j]};
            if (market_.supply[n] == 0) continue;
            target[j] = market_.capacity(n), scale[j] = market_.supply[n];
            if (prices_.nodes[n].level.minus(levels[j]) > 0) levels[j] = prices_.nodes[n].level;
        }
        const NewtonReport report =
            solve_dual({graph, terms}, {market_.demand, market_.shortfall_cost, row_prices_},
                       {target, floor, scale}, levels, options, control_);
        for (Index j = 0; j < graph.columns; ++j) {
            if (nodes[j] != kNone) prices_.nodes[nodes[j]].level = levels[j];
        }
        return report;
    }

    // What each node would get without a price. No contract's price is then negative under l2.
    [[nodiscard]] std::vector<double> fills() const {
        std::vector<double> extra(market_.contracts());
        for (Index c = 0; c < market_.contracts(); ++c) {
            const double x = rate_[c] * row_prices_[c].high;
            extra[c] =
                response_.absolute ? x : market_.ideal_share[c] * (response_.curve.at(x) - 1);
        }
        std::vector<double> fill = node_totals(market_.graph, extra, control_);
        for (Index n = 0; n < market_.nodes(); ++n) {
            if (response_.absolute && market_.supply[n] > 0) fill[n] /= market_.supply[n];
            fill[n] += market_.ideal_fill[n];
        }
        return fill;
    }

    const Market& market_;
    SmoothResponse response_;
    std::vector<double> rate_;
    LimitFactors limits_;
    double gain_at_ideal_;
    Prices& prices_;
    Control& control_;
    WorkingSet set_;
    std::vector<DoubleDouble> row_prices_;
    bool pooling_ = true;
};

}  // namespace

NewtonReport smooth_prices(const Market& market, const Penalty& penalty, double tolerance,
                           Prices& prices, Control& control) {
    return SmoothSolver(market, penalty, prices, control).solve(tolerance);
}

}  // namespace balloc
