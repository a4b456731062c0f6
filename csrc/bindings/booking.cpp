#include "bindings/support.hpp"
#include "solvers/booking/orders.hpp"
#include "solvers/booking/water_level.hpp"

namespace balloc::bindings {
namespace {

void bind_booking(py::module_& m) {
    py::class_<WaterLevel>(m, "WaterLevel")
        .def(py::init(
            [](const Array<double>& share, const Array<double>& target, Offset samples,
               bool simple) { return WaterLevel(view(share), view(target), samples, simple); }))
        .def("feed",
             [](WaterLevel& test, py::handle graph, const Array<Index>& drawn, py::handle run) {
                 const Graph sets = to_graph(graph);
                 without_gil(run, [&](Control& control) { test.feed(sets, view(drawn), control); });
             })
        .def("draw",
             [](WaterLevel& test, py::handle graph, const Array<double>& weight, std::uint64_t seed,
                py::handle run) {
                 const Graph sets = to_graph(graph);
                 without_gil(
                     run, [&](Control& control) { test.draw(sets, view(weight), seed, control); });
             })
        .def("verdict", [](const WaterLevel& test) { return static_cast<int>(test.verdict()); })
        .def("used", &WaterLevel::used)
        .def("needs", [](const WaterLevel& test) { return to_numpy(std::vector(test.needs())); });
    m.def("mix_orders", [](py::handle graph, const Array<double>& weight,
                           const Array<double>& demand, double tolerance, py::handle run) {
        const Graph sets = to_graph(graph);
        OrderMix mix = without_gil(run, [&](Control& control) {
            return mix_orders(table_counter(sets, view(weight), control), view(demand), tolerance,
                              control);
        });
        return py::make_tuple(to_numpy(std::move(mix.orders)), to_numpy(std::move(mix.weights)),
                              to_numpy(std::move(mix.offered)), mix.bound, mix.counts);
    });
    m.def("order_shares",
          [](py::handle graph, const Array<Index>& rank, const Array<double>& weights,
             const Array<double>& kept, py::handle run) {
              const Graph sets = to_graph(graph);
              return to_numpy(without_gil(run, [&](Control& control) {
                  return order_shares(sets, view(rank), view(weights), view(kept), control);
              }));
          });
}

const Area booking_area("booking", bind_booking);

}  // namespace
}  // namespace balloc::bindings
