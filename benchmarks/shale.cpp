// A baseline under chi2: the first stage of SHALE (Bharadwaj and others, 2012), which balances the
// nodes and the contracts in turn. It walks each flight as one vector, and lists no edges.
//
// A contract's share of a node is max(0, slope * (top - the node's price)). Each side's equation is
// convex and piecewise linear, so Newton's method solves it exactly, from the last round's price.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

namespace {

constexpr double kBalanced = 1e-11;  // of a supply or a demand
constexpr int kMostSteps = 50;

struct Market {
    std::int64_t audiences, days, contracts;
    const std::int64_t *audience_start, *contract_start;  // of the two lists below
    const std::int32_t *contracts_of, *audiences_of;
    const std::int32_t *first, *end;  // by contract
    const double *demand, *slope, *highest_top;
    const double* traffic;  // audiences x days, as `price`
    double *top, *price;
};

void balance_nodes(const Market& m, std::int64_t audience) {
    double* price = m.price + audience * m.days;
    std::vector<double> load(m.days), give(m.days);
    for (int step = 0; step < kMostSteps; ++step) {
        std::fill(load.begin(), load.end(), 0.0), std::fill(give.begin(), give.end(), 0.0);
        for (auto k = m.audience_start[audience]; k < m.audience_start[audience + 1]; ++k) {
            const int c = m.contracts_of[k];
            const double top = m.top[c], slope = m.slope[c];
            for (int t = m.first[c]; t < m.end[c]; ++t) {
                const double steep = price[t] < top ? slope : 0.0;
                load[t] += steep * (top - price[t]), give[t] += steep;
            }
        }
        bool balanced = true;
        for (int t = 0; t < m.days; ++t) {
            balanced &= load[t] - 1 <= kBalanced && (price[t] == 0 || 1 - load[t] <= kBalanced);
            price[t] = give[t] > 0 ? std::max(price[t] + (load[t] - 1) / give[t], 0.0) : 0.0;
        }
        if (balanced) return;
    }
}

// Returns the share by which it missed its demand before.
double balance_contract(const Market& m, int c) {
    double missed = 0;
    for (int step = 0; step < kMostSteps; ++step) {
        const double top = m.top[c];
        double depth = 0, held = 0;
        for (auto k = m.contract_start[c]; k < m.contract_start[c + 1]; ++k) {
            const std::int64_t row = m.audiences_of[k] * m.days;
            for (auto n = row + m.first[c]; n < row + m.end[c]; ++n) {
                const double supply = m.price[n] < top ? m.traffic[n] : 0.0;
                depth += supply * (top - m.price[n]), held += supply;
            }
        }
        const double need = m.demand[c] - m.slope[c] * depth;
        if (need > 0 && top >= m.highest_top[c]) break;
        if (step == 0) missed = std::abs(need) / m.demand[c];
        if (std::abs(need) <= kBalanced * m.demand[c]) break;
        m.top[c] =
            std::min(held > 0 ? top + need / (m.slope[c] * held) : 2 * top, m.highest_top[c]);
    }
    return missed;
}

}  // namespace

// One round. Returns the largest share by which a demand was missed with the nodes in balance.
extern "C" double shale_round(const void* market) {
    const Market& m = *static_cast<const Market*>(market);
    for (std::int64_t audience = 0; audience < m.audiences; ++audience) balance_nodes(m, audience);
    double missed = 0;
    for (int c = 0; c < m.contracts; ++c) missed = std::max(missed, balance_contract(m, c));
    return missed;
}
