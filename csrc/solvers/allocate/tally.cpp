#include "solvers/allocate/tally.hpp"

#include <array>

#include "core/cpu.hpp"

namespace balloc {
namespace {

// The last piece has no end, but the solver keeps its gain from being positive.
double edge_regret(const Pieces& pieces, double margin, double unit, double amount, double ideal) {
    double total = 0;
    for (Index k = 0; k < pieces.count; ++k) {
        const Range piece{ideal * pieces.breaks[k], ideal * pieces.breaks[k + 1]};
        const double gain = margin - unit * pieces.slopes[k];
        const double best = gain > 0 && k + 1 < pieces.count ? piece.high : piece.low;
        total += gain * (best - piece.clamp(amount));
    }
    return ideal > 0 ? total : 0.0;
}

// A row under a penalty of two pieces, which meet at the ideal. Returns its regret.
double two_pieces(const PlanView& plan, const ContractEntry contract, View<Index> row,
                  double* __restrict amount) {
    const double below = contract.unit * plan.pieces.slopes[0],
                 above = contract.unit * plan.pieces.slopes[1];
    struct Share {
        double ratio, regret;  // for each unit of the ideal
    };
    const auto share_of = [&](const NodeEntry& node) {
        const double margin = contract.price - node.price;
        const double first = margin - below, second = margin - above;
        const Range range =
            two_piece_range(first, second, plan.pieces.blur(contract.price, node.price));
        const double ratio = range.clamp(1 + contract.level.minus(node.level));
        return Share{ratio, std::max(first, 0.0) - first * std::min(ratio, 1.0) -
                                second * std::max(ratio - 1, 0.0)};
    };
    const Share with_room = share_of({});  // the nodes with room are all alike
    double regret = 0;
    for (Index i = 0; i < count(row); ++i) {
        const NodeEntry& node = plan.nodes[row[i]];
        const Share share = node.price == 0 && node.level.high == 0 ? with_room : share_of(node);
        const double ideal = contract.ratio * node.supply;
        amount[i] = ideal * share.ratio;
        regret += ideal * share.regret;
    }
    return regret;
}

// A row under kl. Returns its penalty, which needs no logarithm, since that is the gain.
double exponential_row(const PlanView& plan, const ContractEntry contract, View<Index> row,
                       double* amount) {
    constexpr Index kBatch = 128;  // gathered first, so that the exponentials vectorise
    std::array<double, kBatch> gain, ideal;
    const double inverse_unit = 1 / contract.unit;
    double penalty = 0;
    for (Index first = 0; first < count(row); first += kBatch, amount += kBatch) {
        const Index size = std::min(kBatch, count(row) - first);
        for (Index i = 0; i < size; ++i) {
            const NodeEntry& node = plan.nodes[row[first + i]];
            ideal[i] = contract.ratio * node.supply;
            gain[i] = contract.level.minus(node.level) * inverse_unit;
        }
        vectorised([&, out = amount] {
            for (Index i = 0; i < size; ++i)
                out[i] = smooth_amount<PenaltyKind::kl>({}, ideal[i], gain[i]);
        });
        penalty += sum_of(size, [&](Index i) {
            const double logarithm = Range{-kExpRange, kExpRange}.clamp(gain[i]);
            return std::max(amount[i] * logarithm - (amount[i] - ideal[i]), 0.0);
        });
    }
    return contract.unit * penalty;
}

// fill(contract) gives a row its amounts, and returns false if its penalty is known already.
template <PenaltyKind Kind, class Fill>
void add_up(const Market& market, const Pieces& pieces, const double* amounts, Tally& totals,
            Control& control, Fill fill) {
    totals.delivered.resize(market.contracts());
    totals.penalty.resize(market.contracts());
    totals.load = column_sums(market.graph, control, [&](Index c, double* load) {
        const bool moved = fill(c);
        const View<Index> row = market.graph.row(c);
        const double* amount = amounts + market.graph.start[c];
        totals.delivered[c] = sum_of(count(row), [&](Index i) {
            load[row[i]] += amount[i];
            return amount[i];
        });
        if (!moved) return;
        totals.penalty[c] =
            market.unit[c] * sum_of(count(row), [&](Index i) {
                return edge_penalty<Kind>(pieces, amount[i], market.ideal(c, row[i]));
            });
    });
}

// Writes the ideals, and returns whether the plan gives just those, without any regret.
bool rests(const PlanView& plan, const ContractEntry& contract, View<Index> row, double* amount) {
    if (contract.level.high != kFrozenHeight) return false;
    double cheapest = kInfinity, dearest = 0;
    for (Index i = 0; i < count(row); ++i) {
        const NodeEntry& node = plan.nodes[row[i]];
        amount[i] = contract.ratio * node.supply;
        cheapest = std::min(cheapest, node.price);
        dearest = std::max(dearest, node.price);
    }
    const Index home = plan.pieces.home();
    return contract.price - cheapest <= contract.unit * plan.pieces.slopes[home] &&
           plan.pieces.span(contract.price, dearest, contract.unit).first == home;
}

}  // namespace

Tally tally(const Market& market, const Penalty& penalty, View<double> amounts, Control& control) {
    Tally totals;
    with_kind(penalty.kind, [&]<PenaltyKind Kind>() {
        add_up<Kind>(market, penalty.pieces, amounts.data(), totals, control,
                     [](Index) { return true; });
    });
    return totals;
}

Tally tally_plan(const Market& market, const Penalty& penalty, const Prices& prices,
                 std::span<double> amounts, Control& control) {
    PlanView plan{penalty.kind, penalty.pieces, penalty.table, prices.contracts.data(),
                  prices.nodes.data()};
    plan.pieces.tie = prices.tie;
    if (!market.frequency_cap.empty())
        plan.frequency_cap = market.frequency_cap.data(), plan.users = market.users.data();
    Tally totals;
    totals.regret.resize(market.contracts());
    with_kind(penalty.kind, [&]<PenaltyKind Kind>() {
        add_up<Kind>(market, plan.pieces, amounts.data(), totals, control, [&](Index c) {
            const ContractEntry contract = plan.contracts[c];
            const View<Index> row = market.graph.row(c);
            double* amount = amounts.data() + market.graph.start[c];
            if (Kind != PenaltyKind::linear && market.has_values_or_caps()) {
                for (Index i = 0; i < count(row); ++i) {
                    const double value = market.edge_value(market.graph.start[c] + i);
                    amount[i] = valued_amount<Kind>(plan, c, row[i], value);
                }
                return true;
            }
            if constexpr (Kind == PenaltyKind::kl) {
                totals.penalty[c] = exponential_row(plan, contract, row, amount);
                return false;
            }
            if (Kind == PenaltyKind::linear && rests(plan, contract, row, amount)) return false;
            if (Kind == PenaltyKind::linear && plan.pieces.count == 2) {
                totals.regret[c] = two_pieces(plan, contract, row, amount);
                return true;
            }
            double regret = 0;
            for (Index i = 0; i < count(row); ++i) {
                const NodeEntry& node = plan.nodes[row[i]];
                amount[i] = edge_amount<Kind>(plan, contract, node);
                if constexpr (Kind == PenaltyKind::linear) {
                    regret += edge_regret(plan.pieces, contract.price - node.price, contract.unit,
                                          amount[i], contract.ratio * node.supply);
                }
            }
            totals.regret[c] = regret;
            return true;
        });
    });
    return totals;
}

}  // namespace balloc
