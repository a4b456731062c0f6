// What an edge's amount costs, for each unit of its contract's weight / demand.
#pragma once

#include <cmath>
#include <cstddef>

#include "balloc/plan.hpp"
#include "core/types.hpp"

namespace balloc {

// A linear penalty is zero at the ideal.
struct Penalty {
    PenaltyKind kind = PenaltyKind::linear;
    Pieces pieces;  // if linear
    Table table;    // if table
};

// A table's function is known only to the caller, so it counts as zero here.
template <PenaltyKind Kind>
[[nodiscard]] inline double edge_penalty(const Pieces& pieces, double amount, double ideal) {
    const double change = amount - ideal;
    if constexpr (Kind == PenaltyKind::linear) {
        if (pieces.count == 2)
            return std::max(pieces.slopes[0] * change, pieces.slopes[1] * change);
        double total = 0;
        if (ideal == 0) return pieces.slopes[pieces.count - 1] * amount;
        for (Index k = 0; k < pieces.count; ++k) {
            const Range piece{ideal * pieces.breaks[k], ideal * pieces.breaks[k + 1]};
            total += pieces.slopes[k] * (piece.clamp(amount) - piece.clamp(ideal));
        }
        return total;
    } else if constexpr (Kind == PenaltyKind::l2) {
        return change * change;
    } else if constexpr (Kind == PenaltyKind::chi2) {
        return change == 0 ? 0.0 : change * change / ideal;
    } else if constexpr (Kind == PenaltyKind::kl) {
        if (change == 0 || amount == 0) return -change;
        return std::max(amount * std::log(amount / ideal) - change, 0.0);
    } else {
        static_assert(Kind == PenaltyKind::table);
        return 0.0;
    }
}

// A plan file holds the entries as rows of floats, in the columns that docs/plan-format.md and
// balloc/_model/penalties/curves.py name.
static_assert(sizeof(ContractEntry) == 5 * sizeof(double) && offsetof(ContractEntry, ratio) == 0 &&
              offsetof(ContractEntry, unit) == 1 * sizeof(double) &&
              offsetof(ContractEntry, price) == 2 * sizeof(double) &&
              offsetof(ContractEntry, level) == 3 * sizeof(double));
static_assert(sizeof(NodeEntry) == 4 * sizeof(double) && offsetof(NodeEntry, supply) == 0 &&
              offsetof(NodeEntry, price) == 1 * sizeof(double) &&
              offsetof(NodeEntry, level) == 2 * sizeof(double));
static_assert(offsetof(DoubleDouble, high) == 0 && offsetof(DoubleDouble, low) == sizeof(double));

}  // namespace balloc
