// The main problem under a smooth penalty, in the dual solver's terms.
#pragma once

#include "model/market.hpp"
#include "model/penalty.hpp"
#include "solvers/dual/edge_terms.hpp"

namespace balloc {

// An edge carries ideal * curve(steepness * (contract's price - node's price + value) / unit).
// Under l2 the argument is also divided by the ideal. This is smooth_amount() of balloc/plan.hpp.
struct SmoothResponse {
    Curve curve;
    double steepness;
    bool absolute;

    // The penalty must not be linear.
    [[nodiscard]] static SmoothResponse of(const Penalty& penalty);

    // steepness / unit, by contract.
    [[nodiscard]] std::vector<double> rates(View<double> unit) const;
};

// Frequency caps as bounds on amount / ideal, which are a contract's factor times a node's. Both
// are empty without caps.
struct LimitFactors {
    LimitFactors(View<double> frequency_cap, View<double> ideal_share, View<double> users,
                 View<double> supply);
    explicit LimitFactors(const Market& market)
        : LimitFactors(market.frequency_cap, market.ideal_share, market.users, market.supply) {}

    std::vector<double> contract, node;
};

// With a row for each contract. It borrows `rates` and `limits`.
[[nodiscard]] EdgeTerms market_terms(const Market& market, const SmoothResponse& response,
                                     View<double> rates, const LimitFactors& limits);

}  // namespace balloc
