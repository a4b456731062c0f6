#include "bindings/support.hpp"
#include "solvers/balance/hierarchy.hpp"

namespace balloc::bindings {
namespace {

py::tuple to_tuple(View<Portion> portions) {
    std::vector<Index> servers, clients;
    std::vector<double> amounts;
    for (const auto& [client, server, amount] : portions) {
        servers.push_back(server);
        clients.push_back(client);
        amounts.push_back(amount);
    }
    return py::make_tuple(to_numpy(std::move(servers)), to_numpy(std::move(clients)),
                          to_numpy(std::move(amounts)));
}

void bind_balance(py::module_& m) {
    m.def("balance", [](py::handle edges, const Array<double>& weight, py::handle run) {
        const Graph graph = to_graph(edges);
        std::vector<Portion> portions;
        std::vector<Index> server = without_gil(run, [&](Control& control) {
            portions = level_loads(graph, view(weight), control);
            std::vector<Index> found = round_portions(graph, view(weight), portions, control);
            if (weight.size() > 0) improve(graph, view(weight), found, control);
            return found;
        });
        return py::make_tuple(to_numpy(std::move(server)), to_tuple(portions));
    });
    m.def("fingerprint", [](const Array<Index>& servers, const Array<Index>& clients) {
        return fingerprint(view(servers), view(clients));
    });
    py::class_<MatchingHierarchy>(m, "Hierarchy")
        .def(py::init([](const Array<double>& weight, const Array<Index>& rank, Index servers,
                         double unit, Index levels) {
            return MatchingHierarchy(view(weight), view(rank), servers, unit, levels);
        }))
        .def("add",
             [](MatchingHierarchy& self, const Array<Index>& servers, const Array<Index>& clients,
                py::handle run) {
                 without_gil(run, [&](Control& control) {
                     self.add(view(servers), view(clients), control);
                 });
             })
        .def("oracle",
             [](const MatchingHierarchy& self, py::handle run) {
                 return to_tuple(
                     without_gil(run, [&](Control& control) { return self.oracle(control); }));
             })
        .def("nested", [](const MatchingHierarchy& self, py::handle run) {
            std::vector<Portion> portions;
            std::vector<Index> levels;
            for (const auto& entry :
                 without_gil(run, [&](Control& control) { return self.nested(control); })) {
                portions.push_back(entry.portion);
                levels.push_back(entry.level);
            }
            return py::make_tuple(to_tuple(portions), to_numpy(std::move(levels)));
        });
    py::class_<BestEdges>(m, "BestEdges")
        .def(py::init(
            [](const Array<Index>& rank, const Array<Index>& level, Index clients,
               std::uint64_t seed) { return BestEdges(view(rank), view(level), clients, seed); }))
        .def("add",
             [](BestEdges& self, const Array<Index>& servers, const Array<Index>& clients) {
                 const ReleasedGil released;
                 self.add(view(servers), view(clients));
             })
        .def("servers", [](const BestEdges& self) {
            return py::make_tuple(to_numpy(std::vector(self.first)),
                                  to_numpy(std::vector(self.drawn)));
        });
}

const Area balance_area("balance", bind_balance);

}  // namespace
}  // namespace balloc::bindings
