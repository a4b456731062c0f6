#include "solvers/heuristics/turns.hpp"

#include <algorithm>
#include <numeric>

#include "core/check.hpp"

namespace balloc::heuristics {
namespace {

constexpr double kRounding = 0x1p-40;  // a smaller share of a demand is not worth asking for

std::vector<double> eligible_supply(const Graph& graph, View<double> supply, Control& control) {
    std::vector<double> audience(graph.rows());
    for_rows(graph, control, [&](Index first, Index end) {
        for (Index c = first; c < end; ++c) {
            const View<Index> row = graph.row(c);
            audience[c] = sum_of(count(row), [&](Index k) { return supply[row[k]]; });
        }
    });
    return audience;
}

class Planner {
  public:
    Planner(const Graph& graph, View<double> supply, Control& control)
        : graph_(graph), control_(control) {
        turns_.contracts.resize(graph.rows());
        turns_.spilled.resize(graph.rows());
        turns_.amounts.assign(graph.edges(), 0.0);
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
        for (Offset e = graph_.start[contract]; e < graph_.start[contract + 1]; ++e) {
            Stock& stock = stock_[graph_.column[e]];
            const double wanted = rate * stock.supply, amount = std::min(wanted, stock.room);
            if (amount == stock.room && amount > 0) {
                turns_.nodes[graph_.column[e]] = {stock.supply, turn, amount};
            }
            stock.room -= amount;
            turns_.amounts[e] += amount;
            BALLOC_CHECK(amount >= 0 && stock.room >= 0);
            taken.amount += amount;
            taken.missed += wanted - amount;
        }
        control_.tick(graph_.degree(contract));
        return taken;
    }

    // The least rate at which a contract gets `need`, or 1 if there is none. Delivery is concave in
    // the rate, so Newton's method rises to it, and each step drops the nodes that it empties.
    double rate_for(Index contract, double need, double rounding) {
        open_.resize(graph_.degree(contract));
        Index left = 0;
        for (const Index n : graph_.row(contract)) {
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

    const Graph& graph_;
    Control& control_;
    Turns turns_;
    std::vector<Stock> stock_;
    Buffer<Stock> open_;
};

}  // namespace

Turns greedy(const Graph& graph, View<double> supply, View<double> demand, View<Index> order,
             View<bool> spills, Control& control) {
    control.report("greedy");
    const std::vector<double> audience = eligible_supply(graph, supply, control);
    Planner planner(graph, supply, control);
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
        turns.spilled[c] = planner.take(c, graph.rows() + turn.rank, turn.spill).amount;
    }
    return std::move(turns);
}

Turns high_water_mark(const Graph& graph, View<double> supply, View<double> demand,
                      Control& control) {
    control.report("high water mark");
    const std::vector<double> audience = eligible_supply(graph, supply, control);
    std::vector<Index> order(graph.rows());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](Index c) { return audience[c]; });
    Planner planner(graph, supply, control);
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
