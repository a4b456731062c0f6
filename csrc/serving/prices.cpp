#include "serving/prices.hpp"

namespace balloc::serving {

PriceTable::PriceTable(const PlanView& plan)
    : contracts_(plan.contracts, plan.contracts + plan.contract_count) {
    view_.kind = plan.kind;
    view_.contracts = contracts_.data(), view_.contract_count = plan.contract_count;
    if (plan.frequency_cap != nullptr) {
        frequency_caps_.reserve(1);  // so that even a plan of no contracts has an address for them
        frequency_caps_.assign(plan.frequency_cap, plan.frequency_cap + plan.contract_count);
        view_.frequency_cap = frequency_caps_.data();
    }
    const auto keep = [&](View<double> first, View<double> second) {
        curve_.assign(first.begin(), first.end());
        curve_.insert(curve_.end(), second.begin(), second.end());
        return std::pair(curve_.data(), curve_.data() + first.size());
    };
    if (const Pieces& own = plan.pieces; plan.kind == PenaltyKind::linear) {
        const auto [breaks, slopes] =
            keep({own.breaks, own.breaks + own.count + 1}, {own.slopes, own.slopes + own.count});
        view_.pieces = {breaks, slopes, own.count, own.tie};
    } else if (const Table& table = plan.table; plan.kind == PenaltyKind::table) {
        const auto [gains, ratios] = keep({table.gains, table.gains + table.count},
                                          {table.ratios, table.ratios + table.count});
        view_.table = {gains, ratios, table.count};
    }
}

}  // namespace balloc::serving
