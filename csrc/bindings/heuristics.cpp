// The planners that take turns, and their plans' queries. Records cross as rows of float arrays.
#include "bindings/support.hpp"
#include "solvers/heuristics/online.hpp"

namespace balloc::bindings {
namespace {

using namespace heuristics;

py::tuple to_python(Turns&& turns) {
    return py::make_tuple(to_numpy(std::move(turns.amounts)), table_of(turns.contracts),
                          table_of(turns.nodes), to_numpy(std::move(turns.spilled)));
}

// Returns plan(rows, supply, control) for `edges`, which are a Graph or a Layout.
template <class Plan>
py::tuple planned(py::handle edges, View<double> supply, py::handle run, Plan plan) {
    if (!py::isinstance<Layout>(edges)) {
        const NodeRows rows(to_graph(edges));
        return to_python(without_gil(run, [&](Control& c) { return plan(rows, supply, c); }));
    }
    const auto& layout = edges.cast<const Layout&>();
    return to_python(without_gil(run, [&](Control& control) {
        const RunsByContract runs = runs_by_contract(layout.graph, control);
        std::vector<double> by_slot;
        for (const Index n : layout.node) by_slot.push_back(supply[n]);
        Turns turns = plan(NodeRows(runs), by_slot, control);
        std::vector<NodeTurn> by_node(turns.nodes.size());
        for (Index n = 0; n < count(by_node); ++n) by_node[layout.node[n]] = turns.nodes[n];
        turns.nodes = std::move(by_node);
        return turns;
    }));
}

void bind_heuristics(py::module_& m) {
    m.def("greedy", [](py::handle edges, const Array<double>& supply, const Array<double>& demand,
                       const Array<Index>& order, const Array<bool>& spills, py::handle run) {
        return planned(edges, view(supply), run,
                       [&](const NodeRows& rows, View<double> held, Control& control) {
                           return greedy(rows, held, view(demand), view(order), view(spills),
                                         control);
                       });
    });
    m.def("high_water_mark", [](py::handle edges, const Array<double>& supply,
                                const Array<double>& demand, py::handle run) {
        return planned(edges, view(supply), run,
                       [&](const NodeRows& rows, View<double> held, Control& control) {
                           return high_water_mark(rows, held, view(demand), control);
                       });
    });
    m.def("amounts", [](const Array<double>& contracts, const Array<double>& nodes,
                        const Array<Index>& contract, const Array<Index>& node, py::handle run) {
        return to_numpy(without_gil(run, [&](Control& control) {
            return amounts(records<ContractTurn>(contracts), records<NodeTurn>(nodes),
                           view(contract), view(node), control);
        }));
    });
    m.def("shares", [](const Array<double>& contracts, const Array<Offset>& indptr,
                       const Array<Index>& sets, py::handle run) {
        return to_numpy(without_gil(run, [&](Control& control) {
            return shares(records<ContractTurn>(contracts), {view(indptr), view(sets)}, control);
        }));
    });
    m.def("serve_greedily", [](const Array<double>& contracts, Array<double>& quotas,
                               const Array<Offset>& indptr, const Array<Index>& sets,
                               const Array<Index>& which, std::uint64_t seed, py::handle run) {
        const std::span<Quota> left(reinterpret_cast<Quota*>(quotas.mutable_data()),
                                    quotas.nbytes() / sizeof(Quota));
        return to_numpy(without_gil(run, [&](Control& control) {
            return serve_greedily(records<ContractTurn>(contracts), left,
                                  {view(indptr), view(sets)}, view(which), seed, control);
        }));
    });
}

const Area heuristics_area("heuristics", bind_heuristics);

}  // namespace
}  // namespace balloc::bindings
