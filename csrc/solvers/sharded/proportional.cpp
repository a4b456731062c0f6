#include "solvers/sharded/proportional.hpp"

#include <cmath>

#include "core/cpu.hpp"

namespace balloc {
namespace {

// A gather and a scatter per edge. The priorities must be within the range of floats.
std::vector<double> plain_round(const ShardData& data, View<double> log_priority, double top,
                                Control& control) {
    std::vector<double> priority(log_priority.size());
    vectorised([&] {
        for (Index c = 0; c < count(priority); ++c)
            priority[c] = bounded_exp(log_priority[c] - top);
    });
    std::vector<double> load = column_sums(data.graph, control, [&](Index n, double* total) {
        const View<Index> row = data.graph.row(n);
        const double all = sum_of(count(row), [&](Index i) { return priority[row[i]]; });
        const double each = all > 0 ? data.supply[n] / all : 0.0;
        for (const Index c : row) total[c] += each;
    });
    for (Index c = 0; c < count(load); ++c) load[c] *= priority[c];
    return load;
}

}  // namespace

Round proportional_round(const ShardData& data, View<double> log_priority, double entropy,
                         std::span<double> amounts, Control& control) {
    const Graph& graph = data.graph;
    Round round;
    double top = -kInfinity, bottom = kInfinity;
    for (const double priority : log_priority) {
        if (priority > -kInfinity)
            top = std::max(top, priority), bottom = std::min(bottom, priority);
    }
    if (entropy == 0 && amounts.empty() && top > -kInfinity && top - bottom < kExpRange) {
        round.load = plain_round(data, log_priority, top, control);
        return round;
    }
    std::vector<double> scales(graph.rows()), gains(graph.rows());
    const double inverse = entropy > 0 ? 1 / entropy : 0.0;
    const auto reward = [&](Offset e) { return data.reward.empty() ? 1.0 : data.reward[e]; };
    const Graph threefold{graph.start, graph.column, 3 * graph.columns};
    const std::vector<double> sums = column_sums(threefold, control, [&](Index n, double* total) {
        static thread_local std::vector<double> scratch;
        const View<Index> row = graph.row(n);
        const Offset first = graph.start[n];
        scratch.resize(row.size());
        double* share = scratch.data();
        double best = -kInfinity;
        for (Index i = 0; i < count(row); ++i)
            best = std::max(best, share[i] = reward(first + i) * inverse + log_priority[row[i]]);
        if (best == -kInfinity) return;
        vectorised([&] {
            for (Index i = 0; i < count(row); ++i) share[i] = bounded_exp(share[i] - best);
        });
        const double all = sum_of(count(row), [&](Index i) { return share[i]; });
        const double crowding = best - 1 + std::log(all);
        const double each =
            data.supply[n] * (entropy > 0 && crowding < 0 ? std::exp(best - 1) : 1 / all);
        scales[n] = std::max(crowding, 0.0);
        gains[n] = std::max(best * entropy, 0.0);
        for (Index i = 0; i < count(row); ++i) {
            const double amount = each * share[i];
            double* triple = total + 3 * Offset{row[i]};
            triple[0] += amount, triple[1] += amount * reward(first + i),
                triple[2] += amount * scales[n];
            if (!amounts.empty()) amounts[first + i] = amount;
        }
    });
    for (Index c = 0; c < graph.columns; ++c) {
        round.load.push_back(sums[3 * Offset{c}]);
        if (entropy == 0) continue;
        round.reward.push_back(sums[3 * Offset{c} + 1]);
        round.crowding.push_back(sums[3 * Offset{c} + 2]);
    }
    round.node_prices = sum_of(graph.rows(), [&](Index n) { return data.supply[n] * scales[n]; });
    round.best_gains = sum_of(graph.rows(), [&](Index n) { return data.supply[n] * gains[n]; });
    return round;
}

}  // namespace balloc
