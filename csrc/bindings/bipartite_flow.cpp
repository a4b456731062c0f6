// The maximum flow as an object that Python keeps between questions. One thread may use it at a
// time, and Python keeps its rows alive.
#include "solvers/maxflow/bipartite_flow.hpp"
#include "bindings/support.hpp"

namespace balloc::bindings {
namespace {

py::tuple to_tuple(BipartiteFlow::Cut cut) {
    return py::make_tuple(to_numpy(std::move(cut.contracts)), to_numpy(std::move(cut.nodes)));
}

Array<double> unmet(const BipartiteFlow& flow) {
    std::vector<double> result(flow.contracts());
    for (Index c = 0; c < flow.contracts(); ++c) result[c] = flow.unmet(c);
    return to_numpy(std::move(result));
}

py::tuple shares(const BipartiteFlow& flow) {
    std::vector<Index> contracts, nodes;
    std::vector<double> amounts;
    for (Index n = 0; n < flow.nodes(); ++n) {
        for (const auto& [contract, amount] : flow.shares(n)) {
            contracts.push_back(contract);
            nodes.push_back(n);
            amounts.push_back(amount);
        }
    }
    return py::make_tuple(to_numpy(std::move(contracts)), to_numpy(std::move(nodes)),
                          to_numpy(std::move(amounts)));
}

void bind_bipartite_flow(py::module_& module) {
    py::class_<BipartiteFlow>(module, "Flow")
        .def(py::init(
            [](py::handle graph, const Array<double>& demand, const Array<double>& supply) {
                return BipartiteFlow(to_graph(graph), view(demand), view(supply));
            }))
        .def(
            "add_contract",
            [](BipartiteFlow& flow, const Array<Index>& nodes, double demand) {
                return flow.add_contract(view(nodes), demand);
            },
            py::arg("nodes").noconvert(), py::arg("demand"))
        .def("set_demands", [](BipartiteFlow& flow,
                               const Array<double>& values) { flow.set_demands(view(values)); })
        .def("set_demand", &BipartiteFlow::set_demand)
        .def(
            "set_row",
            [](BipartiteFlow& flow, Index contract, const Array<Index>& nodes) {
                flow.set_row(contract, view(nodes));
            },
            py::arg("contract"), py::arg("nodes").noconvert())
        .def("delivered", &BipartiteFlow::delivered)
        .def("forgive", &BipartiteFlow::forgive)
        .def("set_supply", &BipartiteFlow::set_supply)
        .def("augment",
             [](BipartiteFlow& flow, py::handle run) {
                 without_gil(run, [&](Control& control) { flow.augment(control); });
             })
        .def("cut",
             [](BipartiteFlow& flow, py::handle run) {
                 return to_tuple(without_gil(run, [&](Control& c) { return flow.cut(c); }));
             })
        .def("unmet", unmet)
        .def("shares", shares);
}

const Area bipartite_flow_area("bipartite_flow", bind_bipartite_flow);

}  // namespace
}  // namespace balloc::bindings
