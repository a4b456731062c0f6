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

void bind_heuristics(py::module_& m) {
    m.def("greedy", [](py::handle graph, const Array<double>& supply, const Array<double>& demand,
                       const Array<Index>& order, const Array<bool>& spills, py::handle run) {
        const Graph edges = to_graph(graph);
        return to_python(without_gil(run, [&](Control& control) {
            return greedy(edges, view(supply), view(demand), view(order), view(spills), control);
        }));
    });
    m.def("high_water_mark", [](py::handle graph, const Array<double>& supply,
                                const Array<double>& demand, py::handle run) {
        const Graph edges = to_graph(graph);
        return to_python(without_gil(run, [&](Control& control) {
            return high_water_mark(edges, view(supply), view(demand), control);
        }));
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
