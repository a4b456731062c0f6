#include "allocate/smooth.hpp"

#include <optional>

#include "allocate/working_set.hpp"
#include "dual/elimination.hpp"

namespace balloc {
namespace {

struct RowData {
    double ratio, rate;
    double pooled_ideal, pooled_rate;
};

// With `Absolute`, as under l2, an edge moves by the same amount whatever its ideal.
template <class Response, bool Absolute>
struct SmoothPolicy {
    static constexpr bool kRanged = false, kPerEdge = false;
    Response curve;
    const RowData* rows;
    const double* supply;
    Index pool;

    [[nodiscard]] auto row(Index r) const {
        return [own = rows[r], size = supply, last = pool](Index n, Offset /*edge*/) {
            if (n == last) [[unlikely]]
                return Term{own.pooled_ideal, own.pooled_rate};
            const double ideal = own.ratio * size[n];
            return Term{ideal, Absolute ? own.rate / ideal : own.rate};
        };
    }
};

template <class Curve, bool Absolute>
class SmoothSolver {
  public:
    // `steepness` turns a gain into the curve's argument, and the ideal is best at the gain `rest`.
    SmoothSolver(const Market& market, Curve curve, double steepness, double rest, Prices& prices,
                 Control& control)
        : market_(market), curve_(curve), prices_(prices), control_(control), set_(market) {
        for (Index c = 0; c < market.contracts(); ++c) {
            rows_.push_back({market.ratio[c], steepness / market.unit[c], 0.0, 0.0});
            resting_.push_back(std::min(rest * market.unit[c], market.shortfall_cost[c]));
            row_prices_.push_back(prices.contracts[c].level);
        }
        // Earlier prices say far better than a guess which nodes will fill up.
        const bool warm = std::ranges::any_of(
            prices.nodes, [](const NodeEntry& node) { return node.level.high > 0; });
        const std::vector<double> fill = warm ? fills() : WorkingSet::likely_fills(market, control);
        const double cold = Absolute ? WorkingSet::kNearlyFull : WorkingSet::suspect_from(market);
        const double nearly = warm ? 0.97 : cold;
        for (Index n = 0; n < market.nodes(); ++n) {
            if (prices.nodes[n].level.high > 0 || fill[n] >= nearly) set_.add(n);
        }
    }

    NewtonReport solve(double tolerance) {
        NewtonReport report;
        const auto balance = [&](std::function<bool()> outgrown) {
            build();
            std::vector<Level> levels(supply_.size());
            for (Index j = 0; j < count(node_of_); ++j)
                levels[j] = prices_.nodes[node_of_[j]].level;
            const std::vector<double> floor(levels.size(), 0.0);
            const NewtonOptions options{.tolerance = tolerance, .abandon = std::move(outgrown)};
            report.residual = 0;
            report.add(newton(*system_, {target_, floor, supply_}, levels, options, control_));
            for (Index j = 0; j < count(node_of_); ++j)
                prices_.nodes[node_of_[j]].level = levels[j];
        };
        set_.settle(control_, balance, [&] { return pooling_ ? fills() : std::vector<double>{}; });
        for (Index c = 0; c < market_.contracts(); ++c) prices_.contracts[c].level = row_prices_[c];
        return report;
    }

  private:
    using Policy = SmoothPolicy<Curve, Absolute>;

    // Leaves out the contracts that have no node in the set, and gives them their resting prices.
    Index pool_row(Index c, Index* out) {
        Index size = 0;
        double pooled = 0;
        for (const Index n : market_.graph.row(c)) {
            out[size] = set_.place(n);
            pooled += out[size] == kNone ? market_.supply[n] : 0.0;
            size += static_cast<Index>(out[size] != kNone);
        }
        const Index others = market_.graph.degree(c) - size;
        RowData& row = rows_[c];
        if (size == 0) row_prices_[c] = {resting_[c]};
        if (size == 0 || others == 0) return size;
        row.pooled_ideal = row.ratio * pooled;
        row.pooled_rate = Absolute ? row.rate * others / row.pooled_ideal : row.rate;
        out[size] = set_.pool();
        return size + 1;
    }

    void build() {
        system_.reset();
        pooling_ = set_.pool() < 0.6 * market_.nodes();
        if (pooling_) {
            pooled_ = filter_rows(market_.graph, set_.pool() + 1, control_,
                                  [&](Index c, Index* out) { return pool_row(c, out); });
            node_of_.assign(set_.nodes().begin(), set_.nodes().end());
        } else {
            pooled_ = {};
            node_of_.resize(market_.nodes());
            std::iota(node_of_.begin(), node_of_.end(), 0);
        }
        const Graph graph = pooling_ ? pooled_.view() : market_.graph;
        supply_.assign(graph.columns, 1.0);
        target_.assign(graph.columns, kInfinity);
        for (Index j = 0; j < count(node_of_); ++j) {
            if (market_.supply[node_of_[j]] == 0) continue;
            supply_[j] = market_.supply[node_of_[j]];
            target_[j] = supply_[j] * market_.stretch;
        }
        const Policy policy{curve_, rows_.data(), supply_.data(), pooling_ ? set_.pool() : kNone};
        system_.emplace(graph, policy, market_.demand, market_.shortfall_cost, row_prices_,
                        control_);
    }

    // What each node would get without a price. No contract's price is then negative under l2.
    std::vector<double> fills() {
        std::vector<double> extra(market_.contracts());
        for (Index c = 0; c < market_.contracts(); ++c) {
            const double x = rows_[c].rate * row_prices_[c].high;
            extra[c] = Absolute ? x : market_.ratio[c] * (curve_.at(x, {0.0, kInfinity}).ratio - 1);
        }
        std::vector<double> fill = node_totals(market_.graph, extra, control_);
        for (Index n = 0; n < market_.nodes(); ++n) {
            if (Absolute && market_.supply[n] > 0) fill[n] /= market_.supply[n];
            fill[n] += market_.sold[n];
        }
        return fill;
    }

    const Market& market_;
    Curve curve_;
    Prices& prices_;
    Control& control_;
    WorkingSet set_;
    std::vector<RowData> rows_;
    std::vector<double> resting_;
    std::vector<Level> row_prices_;

    bool pooling_ = true;  // false once the set is so large that the whole graph serves as well
    OwnedGraph pooled_;
    std::vector<Index> node_of_;
    std::vector<double> supply_, target_;
    std::optional<Elimination<Policy>> system_;
};

// The gain at which a table gives the ideal.
double resting_gain(const Table& table) {
    const double* above = std::lower_bound(table.ratios + 1, table.ratios + table.count - 1, 1.0);
    const auto k = static_cast<Index>(above - table.ratios) - 1;
    const double slope = table.slope(k);
    return table.gains[k] + (slope > 0 ? (1 - table.ratios[k]) / slope : 0.0);
}

}  // namespace

NewtonReport smooth_prices(const Market& market, const Penalty& penalty, double tolerance,
                           Prices& prices, Control& control) {
    const auto solve = [&]<bool Absolute, class Curve>(Curve curve, double steepness, double rest) {
        return SmoothSolver<Curve, Absolute>(market, curve, steepness, rest, prices, control)
            .solve(tolerance);
    };
    switch (penalty.kind) {
        case PenaltyKind::l2:
            return solve.operator()<true>(ClampCurve{}, 0.5, 0.0);
        case PenaltyKind::chi2:
            return solve.operator()<false>(ClampCurve{}, 0.5, 0.0);
        case PenaltyKind::kl:
            return solve.operator()<false>(ExpCurve{}, 1.0, 0.0);
        default:
            return solve.operator()<false>(TableCurve{penalty.table}, 1.0,
                                           resting_gain(penalty.table));
    }
}

}  // namespace balloc
