#include "solvers/dual/market_terms.hpp"

#include <stdexcept>

namespace balloc {

SmoothResponse SmoothResponse::of(const Penalty& penalty) {
    switch (penalty.kind) {
        case PenaltyKind::l2:
            return {{Curve::Shape::clamp}, 0.5, true};
        case PenaltyKind::chi2:
            return {{Curve::Shape::clamp}, 0.5, false};
        case PenaltyKind::kl:
            return {{Curve::Shape::exponential}, 1.0, false};
        case PenaltyKind::table:
            return {{Curve::Shape::table, penalty.table}, 1.0, false};
        case PenaltyKind::linear:
            break;
    }
    throw std::invalid_argument("a linear penalty has no smooth response");
}

std::vector<double> SmoothResponse::rates(View<double> unit) const {
    std::vector<double> rate(unit.size());
    for (Index c = 0; c < count(unit); ++c) rate[c] = steepness / unit[c];
    return rate;
}

LimitFactors::LimitFactors(View<double> frequency_cap, View<double> ideal_share, View<double> users,
                           View<double> supply) {
    if (frequency_cap.empty()) return;
    // It stands in for 0, whose product with the infinite factor of no cap would not be a number.
    static constexpr double kLeastFactor = 1e-140;
    const auto quotients = [](View<double> above, View<double> below) {
        std::vector<double> found(above.size());
        for (Index k = 0; k < count(found); ++k)
            found[k] = below[k] > 0 ? std::max(above[k] / below[k], kLeastFactor) : 1.0;
        return found;
    };
    contract = quotients(frequency_cap, ideal_share);
    node = quotients(users, supply);
}

EdgeTerms market_terms(const Market& market, const SmoothResponse& response, View<double> rates,
                       const LimitFactors& limits) {
    return {.curve = response.curve,
            .row_base = market.ideal_share,
            .column_base = market.supply,
            .row_rate = rates,
            .absolute = response.absolute,
            .value = market.value,
            .row_limit = limits.contract,
            .column_limit = limits.node};
}

}  // namespace balloc
