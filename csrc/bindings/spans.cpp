// Markets whose edges are spans. `spans` is a balloc._model.problem.spans.Spans, and every array
// that crosses is by node, not by slot.
#include "bindings/market.hpp"
#include "solvers/spans/solve_spans.hpp"
#include "solvers/spans/span_flow.hpp"
#include "solvers/spans/tally_spans.hpp"

namespace balloc::bindings {
namespace {

Timetable to_timetable(py::handle spans) {
    return {field<Index>(spans, "audience"), field<Index>(spans, "period"),
            field<Index>(spans, "first"), field<Index>(spans, "end")};
}

py::tuple graph_arrays(OwnedGraph graph) {
    return py::make_tuple(to_numpy(std::move(graph.start)), to_numpy(std::move(graph.column)));
}

// The edges of the nodes that are chosen, and those nodes in the order of the columns.
py::tuple chosen_block(const Layout& layout, const Array<bool>& chosen) {
    std::vector<bool> by_slot;
    std::vector<Index> nodes;
    for (const Index n : layout.node) {
        by_slot.push_back(view(chosen)[n]);
        if (by_slot.back()) nodes.push_back(n);
    }
    const SpanGraph part = only_slots(layout.graph, by_slot);
    return py::make_tuple(graph_arrays(list_slots(part, 0, part.audiences())),
                          to_numpy(std::move(nodes)));
}

void bind_layout(py::module_& m) {
    using Sums = std::vector<double> (Layout::*)(View<double>, Control&) const;
    const auto sums = [](Sums method) {
        return [method](const Layout& layout, const Array<double>& values, py::handle run) {
            return to_numpy(without_gil(
                run, [&](Control& control) { return (layout.*method)(view(values), control); }));
        };
    };
    py::class_<Layout, std::shared_ptr<Layout>>(m, "Layout")
        .def(py::init([](py::handle spans, py::handle run) {
            const Graph accepts = to_graph(spans.attr("accepts"));
            const Timetable timetable = to_timetable(spans);
            return without_gil(run, [&](Control& control) {
                return std::make_shared<Layout>(accepts, timetable, control);
            });
        }))
        .def("by_contract", sums(&Layout::by_contract))
        .def("by_node", sums(&Layout::by_node))
        .def("degrees",
             [](const Layout& layout) {
                 std::vector<Offset> degree(layout.graph.contracts);
                 for (const Span& span : layout.graph.spans) degree[span.contract] += span.size();
                 return to_numpy(std::move(degree));
             })
        .def("block_cuts", [](const Layout& layout,
                              Offset edges) { return to_numpy(split_blocks(layout.graph, edges)); })
        .def("chosen", chosen_block)
        .def("block", [](const Layout& layout, Index first, Index end, py::handle run) {
            const std::vector<Index>& start = layout.graph.slot_start;
            std::vector<Index> nodes(layout.node.begin() + start.at(first),
                                     layout.node.begin() + start.at(end));
            OwnedGraph edges =
                without_gil(run, [&](Control&) { return list_slots(layout.graph, first, end); });
            return py::make_tuple(graph_arrays(std::move(edges)), to_numpy(std::move(nodes)));
        });
    m.def("list_edges", [](py::handle spans, const Array<Offset>& degree, py::handle run) {
        const Graph accepts = to_graph(spans.attr("accepts"));
        const Timetable timetable = to_timetable(spans);
        return graph_arrays(without_gil(run, [&](Control& control) {
            return list_edges(accepts, timetable, view(degree), control);
        }));
    });
}

// The flow, and the way between its slots and the user's nodes. One thread may use it at a time.
struct NodeFlow {
    struct Order {
        std::vector<Index> node, slot;
    };

    SpanFlow flow;
    std::shared_ptr<const Order> order;

    [[nodiscard]] Index checked(Index contract) const {
        if (contract < 0 || contract >= flow.contracts()) throw py::index_error("no such contract");
        return contract;
    }
};

NodeFlow make_flow(const Layout& layout, const Array<double>& demand, const Array<double>& supply,
                   const Array<double>& frequency_cap, const Array<double>& users, py::handle run) {
    const auto by_slot = [&](View<double> by_node) {
        std::vector<double> values(by_node.size());
        for (Index n = 0; n < count(values); ++n) values[n] = by_node[layout.node[n]];
        return values;
    };
    return without_gil(run, [&](Control& control) {
        auto order = std::make_shared<NodeFlow::Order>();
        order->node = order->slot = layout.node;
        for (Index n = 0; n < count(layout.node); ++n) order->slot[layout.node[n]] = n;
        auto rows = std::make_shared<RunsByContract>(runs_by_contract(layout.graph, control));
        return NodeFlow{{std::move(rows), view(demand), by_slot(view(supply)), view(frequency_cap),
                         by_slot(view(users))},
                        std::move(order)};
    });
}

py::tuple flow_cut(NodeFlow& held, py::handle run) {
    SpanFlow::Cut cut = without_gil(run, [&](Control& control) {
        SpanFlow::Cut found = held.flow.cut(control);
        std::vector<bool> in_cut(held.flow.slots());
        for (const Index n : found.slots) in_cut[held.order->node[n]] = true;
        found.slots.clear();
        for (Index n = 0; n < count(in_cut); ++n) {
            if (in_cut[n]) found.slots.push_back(n);
        }
        return found;
    });
    return py::make_tuple(to_numpy(std::move(cut.contracts)), to_numpy(std::move(cut.slots)));
}

py::tuple flow_shares(const NodeFlow& held) {
    std::vector<Index> contracts, nodes;
    std::vector<double> amounts;
    for (Index n = 0; n < held.flow.slots(); ++n) {
        held.flow.for_shares(n, [&](Index contract, double amount) {
            contracts.push_back(contract), nodes.push_back(held.order->node[n]);
            amounts.push_back(amount);
        });
    }
    return py::make_tuple(to_numpy(std::move(contracts)), to_numpy(std::move(nodes)),
                          to_numpy(std::move(amounts)));
}

void bind_span_flow(py::module_& m) {
    py::class_<NodeFlow>(m, "Flow")
        .def(py::init(&make_flow))
        .def(py::init<const NodeFlow&>())
        .def("add_empty", [](NodeFlow& held) { return held.flow.add_contract(); })
        .def("set_nodes",
             [](NodeFlow& held, Index contract, const Array<Index>& nodes, double frequency_cap) {
                 std::vector<Index> slots;
                 for (const Index n : view(nodes)) slots.push_back(held.order->slot.at(n));
                 held.flow.set_row(held.checked(contract), std::move(slots), frequency_cap);
             })
        .def("set_demand",
             [](NodeFlow& held, Index contract, double demand) {
                 held.flow.set_demand(held.checked(contract), demand);
             })
        .def("set_demands",
             [](NodeFlow& held, const Array<double>& demand) {
                 if (demand.size() != held.flow.contracts())
                     throw py::value_error("one per contract");
                 held.flow.set_demands(view(demand));
             })
        .def("set_supply",
             [](NodeFlow& held, Index node, double supply) {
                 held.flow.set_supply(held.order->slot.at(node), supply);
             })
        .def("set_supplies",
             [](NodeFlow& held, const Array<double>& values) {
                 const View<double> supply = view(values);
                 if (count(supply) != held.flow.slots()) throw py::value_error("one per node");
                 for (Index n = 0; n < count(supply); ++n)
                     held.flow.set_supply(n, supply[held.order->node[n]]);
             })
        .def("forgive", [](NodeFlow& held) { held.flow.forgive(); })
        .def("augment",
             [](NodeFlow& held, py::handle run) {
                 without_gil(run, [&](Control& control) { held.flow.augment(control); });
             })
        .def("cut", flow_cut)
        .def("delivered",
             [](const NodeFlow& held, Index contract) {
                 return held.flow.delivered(held.checked(contract));
             })
        .def("unmet",
             [](const NodeFlow& held) {
                 std::vector<double> unmet(held.flow.contracts());
                 for (Index c = 0; c < count(unmet); ++c) unmet[c] = held.flow.unmet(c);
                 return to_numpy(std::move(unmet));
             })
        .def("room",
             [](const NodeFlow& held) {
                 std::vector<double> room(held.flow.slots());
                 for (Index n = 0; n < count(room); ++n)
                     room[held.order->node[n]] = held.flow.room(n);
                 return to_numpy(std::move(room));
             })
        .def("shares", flow_shares);
}

void bind_spans(py::module_& m) {
    bind_layout(m);
    bind_span_flow(m);
    m.def("tally_plan",
          [](const Layout& layout, py::handle data, py::handle curve, Array<double>& contracts,
             Array<double>& nodes, double tie, Array<double>& delivered, py::handle run) {
              const Market market = to_market(data, {});
              const Penalty penalty = to_penalty(curve);
              const Prices prices = to_prices(contracts, nodes, tie);
              const ByPeriod by_period{field<Index>(data.attr("spans"), "period"),
                                       entries<double>(delivered)};
              return tally_arrays(without_gil(run, [&](Control& control) {
                  return tally_spans(layout, market, penalty, prices, by_period, control);
              }));
          });
    m.def("solve",
          [](const Layout& layout, py::handle data, py::handle curve, Array<double>& contracts,
             Array<double>& nodes, double tolerance, double change, bool precise,
             double listed_edges, double listed_per_span, py::handle run) {
              const Market market = to_market(data, {});
              const Penalty penalty = to_penalty(curve);
              const SpanOptions options{
                  {tolerance, change, false, precise}, listed_edges, listed_per_span};
              Prices prices = to_prices(contracts, nodes, 0.0);
              return solved(run, prices, [&](Control& control) {
                  return solve_spans(layout, market, penalty, options, prices, control);
              });
          });
}

const Area spans_area("spans", bind_spans);

}  // namespace
}  // namespace balloc::bindings
