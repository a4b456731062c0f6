#include "bindings/support.hpp"
#include "solvers/budget/transport.hpp"

namespace balloc::bindings {
namespace {

void bind_budget(py::module_& m) {
    m.def("transport",
          [](py::handle data, double eps, bool phases, double most_passes, py::handle run) {
              const auto values = [&](const char* name) { return field<double>(data, name); };
              const BudgetProblem problem{to_graph(data.attr("graph")),
                                          values("supply"),
                                          values("budget"),
                                          values("profit"),
                                          values("price"),
                                          values("capacity")};
              BudgetSolution found = without_gil(run, [&](Control& control) {
                  return budgeted_transport(problem, {eps, phases, most_passes}, control);
              });
              using namespace py::literals;
              return py::make_tuple(to_numpy(std::move(found.amounts)),
                                    to_numpy(std::move(found.budget_price)),
                                    to_numpy(std::move(found.supply_price)), found.bound,
                                    py::dict("phases"_a = found.phases, "pushes"_a = found.pushes,
                                             "cycles"_a = found.cycles));
          });
}

const Area budget_area("budget", bind_budget);

}  // namespace
}  // namespace balloc::bindings
