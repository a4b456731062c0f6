// The main problem as Python holds it. A market is a balloc._planning.allocate.market.Market, and a
// penalty a Curve.
#pragma once

#include "bindings/support.hpp"
#include "solvers/allocate/solve.hpp"
#include "solvers/allocate/tally.hpp"

namespace balloc::bindings {

inline Market to_market(py::handle market, const Graph& graph) {
    const auto values = [&](const char* name) { return field<double>(market, name); };
    return {graph,
            values("supply"),
            values("demand"),
            values("ideal_share"),
            values("ideal_fill"),
            values("unit"),
            values("shortfall_cost"),
            market.attr("capacity_factor").cast<double>(),
            values("spot_price"),
            {},
            values("value"),
            values("frequency_cap"),
            values("users")};
}

inline Penalty to_penalty(py::handle curve) {
    const View<double> xs = field<double>(curve, "xs"), ys = field<double>(curve, "ys");
    return {static_cast<PenaltyKind>(curve.attr("code").cast<int>()),
            {xs.data(), ys.data(), count(ys)},
            {xs.data(), ys.data(), count(ys)}};
}

template <class Entry>
std::span<Entry> entries(Array<double>& table) {
    return {reinterpret_cast<Entry*>(table.mutable_data()), records<Entry>(table).size()};
}

inline Prices to_prices(Array<double>& contracts, Array<double>& nodes, double tie) {
    return {entries<ContractEntry>(contracts), entries<NodeEntry>(nodes), tie};
}

inline py::tuple tally_arrays(Tally totals) {
    return py::make_tuple(to_numpy(std::move(totals.delivered)), to_numpy(std::move(totals.load)),
                          to_numpy(std::move(totals.penalty)), to_numpy(std::move(totals.regret)));
}

// Runs solve(control), which fills in `prices`. Returns their tie, whether the run finished, its
// counts of work, and the size of the slack graph.
template <class Solve>
py::tuple solved(py::handle run, const Prices& prices, Solve solve) {
    using namespace py::literals;
    double seconds = 0;
    const SolveReport report = without_gil(run, [&](Control& control) {
        const SolveReport found = solve(control);
        seconds = control.elapsed();
        return found;
    });
    const HeightsReport& heights = report.heights;
    const py::dict work(
        "pivots"_a = report.pivots, "scaling_phases"_a = report.scaling_phases,
        "price_updates"_a = report.price_updates, "newton_steps"_a = heights.newton.steps,
        "evaluations"_a = heights.newton.evaluations, "products"_a = heights.newton.products,
        "relabels"_a = heights.newton.relabels, "local_solves"_a = heights.newton.local_solves,
        "prices"_a = seconds - report.height_seconds, "heights"_a = report.height_seconds);
    const py::dict slack("empty_edges"_a = heights.empty_edges,
                         "slack_edges"_a = heights.slack_edges,
                         "slack_contracts"_a = heights.slack_contracts,
                         "slack_nodes"_a = heights.slack_nodes, "slack_blocks"_a = heights.blocks);
    return py::make_tuple(prices.tie, report.finished, work, slack);
}

}  // namespace balloc::bindings
