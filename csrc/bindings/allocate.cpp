// The main problem, on a list of its edges.
#include "bindings/market.hpp"
#include "solvers/allocate/allocation_flow.hpp"
#include "solvers/allocate/capped_flow.hpp"
#include "solvers/allocate/feasibility.hpp"
#include "solvers/allocate/solve.hpp"
#include "solvers/allocate/tally.hpp"

namespace balloc::bindings {
namespace {

Market listed_market(py::handle market) {
    return to_market(market, to_graph(market.attr("graph")));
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
    const Market market = listed_market(data);
    const Penalty penalty = to_penalty(curve);
    const SolveOptions options{tolerance, change, force_cost_scaling, force_128_bits};
    Prices prices = to_prices(contracts, nodes, 0.0);
    return solved(run, prices, [&](Control& control) {
        return solve_market(market, penalty, options, prices, control);
    });
}

Array<double> flow_prices(py::handle data, py::handle curve, py::handle run) {
    const Market market = listed_market(data);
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
              const Market market = listed_market(data);
              const Penalty penalty = to_penalty(curve);
              return tally_arrays(without_gil(run, [&](Control& control) {
                  return tally(market, penalty, view(amounts), control);
              }));
          });
    m.def("tally_plan",
          [](py::handle data, py::handle curve, Array<double>& contracts, Array<double>& nodes,
             double tie, Array<double>& amounts, py::handle run) {
              const Market market = listed_market(data);
              const Penalty penalty = to_penalty(curve);
              const Prices prices = to_prices(contracts, nodes, tie);
              const std::span<double> out(amounts.mutable_data(), amounts.size());
              return tally_arrays(without_gil(run, [&](Control& control) {
                  return tally_plan(market, penalty, prices, out, control);
              }));
          });
}

const Area allocate_area("allocate", bind_allocate);

}  // namespace
}  // namespace balloc::bindings
