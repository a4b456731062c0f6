// A plan's numbers, and the amount that they give any edge in constant time.
// docs/plan-format.md has the same formulas in words.
#pragma once

#include <cstdint>

#include "balloc/curves.hpp"

namespace balloc {

enum class PenaltyKind : std::int32_t { linear, l2, chi2, kl, table };

// The height of a contract whose edges all stay at the low end of their range.
inline constexpr double kFrozenHeight = -1e200;

// Under a linear penalty `price` picks each edge's range, and `level` is the height that picks a
// ratio within it. Under the others `level` is the price itself, with all its digits.
struct ContractEntry {
    double ratio;  // demand / eligible supply: an edge's ideal is this times its node's supply
    double unit;   // weight / demand
    double price;  // under l2, its price under chi2 with a unit of unit * ratio, for serving
    Level level;
};

struct NodeEntry {
    double supply;
    double price;  // includes the node's spot price
    Level level;
};

// Borrows its arrays.
struct PlanView {
    PenaltyKind kind = PenaltyKind::linear;
    Pieces pieces;  // if linear
    Table table;    // if table
    const ContractEntry* contracts = nullptr;
    const NodeEntry* nodes = nullptr;
    std::int32_t contract_count = 0, node_count = 0;
    // Null without frequency caps. Only a capsule named "balloc.PlanView.2" is sure to have these.
    const double* frequency_cap = nullptr;  // by contract; may be infinite
    const double* users = nullptr;          // by node
};

// `gain` is the difference of the prices, over the contract's unit.
template <PenaltyKind Kind>
[[nodiscard]] inline double smooth_amount(const Table& table, double ideal, double gain) {
    if constexpr (Kind == PenaltyKind::l2) {
        return ideal > 0 ? std::max(ideal + 0.5 * gain, 0.0) : 0.0;
    } else if constexpr (Kind == PenaltyKind::chi2) {
        return ideal * std::max(1 + 0.5 * gain, 0.0);
    } else if constexpr (Kind == PenaltyKind::kl) {
        return ideal * bounded_exp(gain);
    } else {
        return ideal * table.ratio(gain);
    }
}

template <PenaltyKind Kind>
[[nodiscard]] inline double edge_amount(const PlanView& plan, const ContractEntry& contract,
                                        const NodeEntry& node) {
    const double ideal = contract.ratio * node.supply, gap = contract.level.minus(node.level);
    if constexpr (Kind == PenaltyKind::linear) {
        return ideal * plan.pieces.range(contract.price, node.price, contract.unit).clamp(1 + gap);
    } else {
        return smooth_amount<Kind>(plan.table, ideal, gap * (1 / contract.unit));
    }
}

// The most that a frequency cap lets an edge carry.
[[nodiscard]] inline double edge_limit(double frequency_cap, double users) {
    return frequency_cap == HUGE_VAL ? HUGE_VAL : frequency_cap * users;
}

// The amount of an edge that has a value, within its frequency cap. A linear penalty has neither.
template <PenaltyKind Kind>
[[nodiscard]] inline double valued_amount(const PlanView& plan, std::int32_t contract,
                                          std::int32_t node, double value) {
    const ContractEntry& entry = plan.contracts[contract];
    const NodeEntry& other = plan.nodes[node];
    if constexpr (Kind == PenaltyKind::linear) {
        return edge_amount<Kind>(plan, entry, other);
    } else {
        // The value may cancel nearly all of the prices, so it is added while both have every
        // digit.
        const double gain = entry.level.plus(value).minus(other.level) * (1 / entry.unit);
        const double wanted = smooth_amount<Kind>(plan.table, entry.ratio * other.supply, gain);
        if (plan.frequency_cap == nullptr) return wanted;
        return std::min(wanted, edge_limit(plan.frequency_cap[contract], plan.users[node]));
    }
}

// Returns action.template operator()<kind>(), which moves the choice out of a loop.
template <class Action>
decltype(auto) with_kind(PenaltyKind kind, Action action) {
    switch (kind) {
        case PenaltyKind::l2:
            return action.template operator()<PenaltyKind::l2>();
        case PenaltyKind::chi2:
            return action.template operator()<PenaltyKind::chi2>();
        case PenaltyKind::kl:
            return action.template operator()<PenaltyKind::kl>();
        case PenaltyKind::table:
            return action.template operator()<PenaltyKind::table>();
        case PenaltyKind::linear:
            break;
    }
    return action.template operator()<PenaltyKind::linear>();
}

// The positions must be in range.
[[nodiscard]] inline double amount(const PlanView& plan, std::int32_t contract, std::int32_t node) {
    return with_kind(plan.kind, [&]<PenaltyKind Kind>() {
        return edge_amount<Kind>(plan, plan.contracts[contract], plan.nodes[node]);
    });
}

// For a plan with values or frequency caps.
[[nodiscard]] inline double amount(const PlanView& plan, std::int32_t contract, std::int32_t node,
                                   double value) {
    return with_kind(plan.kind, [&]<PenaltyKind Kind>() {
        return valued_amount<Kind>(plan, contract, node, value);
    });
}

}  // namespace balloc
