#include "bindings/support.hpp"
#include "solvers/maxflow/headroom.hpp"

namespace balloc::bindings {
namespace {

void bind_assess(py::module_& m) {
    m.def("headroom", [](py::handle graph, const Array<double>& supply, const Array<double>& demand,
                         py::handle run) {
        const Graph edges = to_graph(graph);
        Headroom found = without_gil(run, [&](Control& control) {
            return headroom(edges, view(supply), view(demand), control);
        });
        return py::make_tuple(
            found.factor, to_numpy(std::move(found.limit.contracts)),
            to_numpy(std::move(found.limit.nodes)), found.proved, found.flows,
            py::make_tuple(to_numpy(std::move(found.amount)), to_numpy(std::move(found.contract)),
                           to_numpy(std::move(found.node))));
    });
}

const Area assess_area("assess", bind_assess);

}  // namespace
}  // namespace balloc::bindings
