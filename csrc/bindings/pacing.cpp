// Raking, for the pacer. `spans` is a balloc._model.problem.Spans of a whole grid.
#include "bindings/support.hpp"
#include "solvers/pacing/raking.hpp"

namespace balloc::bindings {
namespace {

template <class Work>
auto on_audiences(py::handle spans, py::handle run, Work work) {
    const Graph accepts = to_graph(spans.attr("accepts"));
    const pacing::Audiences audiences{accepts, field<Index>(spans, "first"),
                                      field<Index>(spans, "end"),
                                      spans.attr("periods").cast<Index>()};
    return without_gil(run, [&](Control& control) { return work(audiences, control); });
}

void bind_pacing(py::module_& m) {
    m.def("rake",
          [](py::handle spans, const Array<double>& targets, Array<double>& table, py::handle run) {
              const std::span traffic(table.mutable_data(), static_cast<std::size_t>(table.size()));
              on_audiences(spans, run, [&](const pacing::Audiences& audiences, Control& control) {
                  pacing::rake(audiences, view(targets), traffic, control);
              });
          });
    m.def("contract_sums", [](py::handle spans, const Array<double>& traffic, py::handle run) {
        return to_numpy(on_audiences(spans, run, [&](const auto& audiences, Control& control) {
            return pacing::contract_sums(audiences, view(traffic), control);
        }));
    });
}

const Area pacing_area("pacing", bind_pacing);

}  // namespace
}  // namespace balloc::bindings
