#include "solvers/heuristics/turns.hpp"

#include <algorithm>
#include <numeric>

#include "core/check.hpp"

namespace balloc::heuristics {
namespace {

constexpr double kRounding = 0x1p-40;  // a smaller share of a demand is not worth asking for

std::vector<double> eligible_supply(const NodeRows& rows, Index contracts, View<double> supply,
                                    Control& control) {
    constexpr Offset kTasks = 64;
    std::vector<double> audience(contracts);
    const Offset tasks = rows.are_listed() ? count(split_rows(rows.graph(), kTasks)) - 1 : kTasks;
    control.parallel(static_cast<Index>(tasks), [&](Index task) {
        Buffer<Index> scratch;
        for (Offset c = task * Offset{contracts} / tasks;
             c < (task + 1) * Offset{contracts} / tasks; ++c) {
            const View<Index> row = rows.row(static_cast<Index>(c), scratch);
            audience[c] = sum_of(count(row), [&](Index k) { return supply[row[k]]; });
        }
    });
    return audience;
}

class Planner {
  public:
    Planner(const NodeRows& rows, Index contracts, View<double> supply, Control& control)
        : rows_(rows), control_(control) {
        turns_.contracts.resize(contracts);
        turns_.spilled.resize(contracts);
        if (rows.are_listed()) turns_.amounts.assign(rows.graph().edges(), 0.0);
        for (const double size : supply) {
            turns_.nodes.push_back({size, size > 0 ? kInfinity : 0.0, 0.0});
            stock_.push_back({size, size});
        }
    }

    struct Taken {
        double amount = 0, missed = 0;
    };

    Taken take(Index contract, double turn, double rate) {
        Taken taken;
        const View<Index> row = rows_.row(contract, scratch_);
        double* amounts =
            rows_.are_listed() ? turns_.amounts.data() + rows_.graph().start[contract] : nullptr;
        for (Index i = 0; i < count(row); ++i) {
            Stock& stock = stock_[row[i]];
            const double wanted = rate * stock.supply, amount = std::min(wanted, stock.room);
            if (amount == stock.room && amount > 0) {
                turns_.nodes[row[i]] = {stock.supply, turn, amount};
            }
            stock.room -= amount;
            if (amounts != nullptr) amounts[i] += amount;
            BALLOC_CHECK(amount >= 0 && stock.room >= 0);
            taken.amount += amount;
            taken.missed += wanted - amount;
        }
        control_.tick(count(row));
        return taken;
    }

    // The least rate at which a contract gets `need`, or 1 if there is none. Delivery is concave in
    // the rate, so Newton's method rises to it, and each step drops the nodes that it empties.
    double rate_for(Index contract, double need, double rounding) {
        const View<Index> row = rows_.row(contract, scratch_);
        open_.resize(row.size());
        Index left = 0;
        for (const Index n : row) {
            open_[left] = stock_[n];
            left += static_cast<Index>(stock_[n].room > 0);
        }
        double rate = 0;
        while (left > 0) {
            rate = std::max(rate, need / sum_of(left, [&](Index k) { return open_[k].supply; }));
            Index kept = 0;
            for (Index k = 0; k < left; ++k) {
                const Stock stock = open_[k];
                const bool emptied = stock.room <= rate * stock.supply;
                need -= emptied ? stock.room : 0.0;
                open_[kept] = stock;
                kept += static_cast<Index>(!emptied);
            }
            control_.tick(left);
            if (kept == left) return rate;
            left = kept;
        }
        return need > rounding ? 1.0 : std::min(rate, 1.0);
    }

    [[nodiscard]] Turns& turns() { return turns_; }

  private:
    struct Stock {
        double supply, room;
    };

    const NodeRows& rows_;
    Buffer<Index> scratch_;
    Control& control_;
    Turns turns_;
    std::vector<Stock> stock_;
    Buffer<Stock> open_;
};

}  // namespace

View<Index> NodeRows::row(Index contract, Buffer<Index>& scratch) const {
    if (are_listed()) return graph_.row(contract);
    scratch.clear();
    for (const auto [first, end] : runs_->of(contract)) {
        scratch.resize(scratch.size() + (end - first));
        std::iota(scratch.end() - (end - first), scratch.end(), first);
    }
    return scratch;
}

Turns greedy(const NodeRows& rows, View<double> supply, View<double> demand, View<Index> order,
             View<bool> spills, Control& control) {
    control.report("greedy");
    const std::vector<double> audience = eligible_supply(rows, count(demand), supply, control);
    Planner planner(rows, count(demand), supply, control);
    Turns& turns = planner.turns();
    std::vector<double> missed(demand.begin(), demand.end());
    for (Index rank = 0; rank < count(order); ++rank) {
        const Index c = order[rank];
        const double rate = audience[c] > 0 ? demand[c] / audience[c] : 0.0;
        turns.contracts[c] = {static_cast<double>(rank), rate, 0.0};
        if (rate > 0) missed[c] = planner.take(c, rank, rate).missed;
    }
    control.report("greedy", 0.5);
    for (const Index c : order) {
        const double rounding = kRounding * demand[c];
        if (!spills[c] || missed[c] <= rounding) continue;
        ContractTurn& turn = turns.contracts[c];
        turn.spill = planner.rate_for(c, missed[c], rounding);
        turns.spilled[c] = planner.take(c, count(demand) + turn.rank, turn.spill).amount;
    }
    return std::move(turns);
}

Turns high_water_mark(const NodeRows& rows, View<double> supply, View<double> demand,
                      Control& control) {
    control.report("high water mark");
    const std::vector<double> audience = eligible_supply(rows, count(demand), supply, control);
    std::vector<Index> order(demand.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](Index c) { return audience[c]; });
    Planner planner(rows, count(demand), supply, control);
    for (Index rank = 0; rank < count(order); ++rank) {
        const Index c = order[rank];
        const double rate = planner.rate_for(c, demand[c], kRounding * demand[c]);
        planner.turns().contracts[c] = {static_cast<double>(rank), rate, 0.0};
        planner.take(c, rank, rate);
    }
    return std::move(planner.turns());
}

Buffer<double> amounts(View<ContractTurn> contracts, View<NodeTurn> nodes, View<Index> contract,
                       View<Index> node, Control& control) {
    Buffer<double> result(contract.size());
    for (std::size_t k = 0; k < result.size(); ++k) {
        const ContractTurn& taker = contracts[contract[k]];
        const NodeTurn& source = nodes[node[k]];
        const auto taken = [&](double turn, double rate) {
            if (turn < source.full_at) return rate * source.supply;
            return turn == source.full_at ? source.last : 0.0;
        };
        result[k] =
            taken(taker.rank, taker.rate) + taken(count(contracts) + taker.rank, taker.spill);
        if (k % (1 << 16) == 0) control.poll();
    }
    return result;
}

}  // namespace balloc::heuristics
