// The main problem. A market is a balloc._planning.allocate.market.Market, and a penalty a Curve.
#include "bindings/support.hpp"
#include "solvers/allocate/allocation_flow.hpp"
#include "solvers/allocate/capped_flow.hpp"
#include "solvers/allocate/feasibility.hpp"
#include "solvers/allocate/solve.hpp"
#include "solvers/allocate/tally.hpp"

namespace balloc::bindings {
namespace {

using namespace py::literals;

Market to_market(py::handle market) {
    const auto values = [&](const char* name) { return field<double>(market, name); };
    return {to_graph(market.attr("graph")),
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

Penalty to_penalty(py::handle curve) {
    const View<double> xs = field<double>(curve, "xs"), ys = field<double>(curve, "ys");
    return {static_cast<PenaltyKind>(curve.attr("code").cast<int>()),
            {xs.data(), ys.data(), count(ys)},
            {xs.data(), ys.data(), count(ys)}};
}

template <class Entry>
std::span<Entry> entries(Array<double>& table) {
    return {reinterpret_cast<Entry*>(table.mutable_data()), records<Entry>(table).size()};
}

Prices to_prices(Array<double>& contracts, Array<double>& nodes, double tie) {
    return {entries<ContractEntry>(contracts), entries<NodeEntry>(nodes), tie};
}

py::tuple to_tuple(Tally totals) {
    return py::make_tuple(to_numpy(std::move(totals.delivered)), to_numpy(std::move(totals.load)),
                          to_numpy(std::move(totals.penalty)), to_numpy(std::move(totals.regret)));
}

py::tuple ideals(py::handle edges, const Array<double>& supply, const Array<double>& demand,
                 py::handle run) {
    const Graph graph = to_graph(edges);
    auto [ratio, sold] = without_gil(run, [&](Control& control) {
        std::vector<double> shares = ideal_shares(graph, view(supply), view(demand), control);
        std::vector<double> totals = node_totals(graph, shares, control);
        return std::pair{std::move(shares), std::move(totals)};
    });
    return py::make_tuple(to_numpy(std::move(ratio)), to_numpy(std::move(sold)));
}

py::tuple feasibility(py::handle edges, const Array<double>& supply, const Array<double>& demand,
                      double tolerance, py::handle run) {
    const Graph graph = to_graph(edges);
    Feasibility found = without_gil(run, [&](Control& control) {
        return check_feasibility(graph, view(supply), view(demand), tolerance, control);
    });
    return py::make_tuple(found.excess, to_numpy(std::move(found.conflict.contracts)),
                          to_numpy(std::move(found.conflict.nodes)));
}

py::tuple flow_within_caps(py::handle edges, const Array<double>& supply,
                           const Array<double>& demand, const Array<double>& frequency_cap,
                           const Array<double>& users, py::handle run) {
    const Graph graph = to_graph(edges);
    CappedFlow found = without_gil(run, [&](Control& control) {
        return capped_flow(graph, view(supply), view(demand), view(frequency_cap), view(users),
                           control);
    });
    return py::make_tuple(to_numpy(std::move(found.amount)), to_numpy(std::move(found.contracts)),
                          to_numpy(std::move(found.nodes)));
}

py::tuple solve(py::handle data, py::handle curve, Array<double>& contracts, Array<double>& nodes,
                double tolerance, double change, bool force_cost_scaling, bool force_128_bits,
                py::handle run) {
    const Market market = to_market(data);
    const Penalty penalty = to_penalty(curve);
    const SolveOptions options{tolerance, change, force_cost_scaling, force_128_bits};
    Prices prices = to_prices(contracts, nodes, 0.0);
    double seconds = 0;
    const SolveReport report = without_gil(run, [&](Control& control) {
        const SolveReport solved = solve_market(market, penalty, options, prices, control);
        seconds = control.elapsed();
        return solved;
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

Array<double> flow_prices(py::handle data, py::handle curve, py::handle run) {
    const Market market = to_market(data);
    const Penalty penalty = to_penalty(curve);
    return to_numpy(without_gil(run, [&](Control& control) {
        OwnedEdges storage;
        const Market live = without_idle_edges(market, storage);
        return penalty.kind == PenaltyKind::linear
                   ? piecewise_flow_prices(live, penalty.pieces, control)
                   : quadratic_flow_prices(live, penalty.kind == PenaltyKind::chi2, control);
    }));
}

void bind_allocate(py::module_& m) {
    m.def("ideals", ideals);
    m.def("feasibility", feasibility);
    m.def("capped_flow", flow_within_caps);
    m.def("solve", solve);
    m.def("flow_prices", flow_prices);
    m.def("tally",
          [](py::handle data, py::handle curve, const Array<double>& amounts, py::handle run) {
              const Market market = to_market(data);
              const Penalty penalty = to_penalty(curve);
              return to_tuple(without_gil(run, [&](Control& control) {
                  return tally(market, penalty, view(amounts), control);
              }));
          });
    m.def("tally_plan",
          [](py::handle data, py::handle curve, Array<double>& contracts, Array<double>& nodes,
             double tie, Array<double>& amounts, py::handle run) {
              const Market market = to_market(data);
              const Penalty penalty = to_penalty(curve);
              const Prices prices = to_prices(contracts, nodes, tie);
              const std::span<double> out(amounts.mutable_data(), amounts.size());
              return to_tuple(without_gil(run, [&](Control& control) {
                  return tally_plan(market, penalty, prices, out, control);
              }));
          });
}

const Area allocate_area("allocate", bind_allocate);

}  // namespace
}  // namespace balloc::bindings
