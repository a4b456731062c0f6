// The private module balloc._core: one submodule for each Area, and the choice of vector code.
#include "bindings/support.hpp"
#include "core/cpu.hpp"

namespace balloc::bindings {
namespace {

auto& areas() {
    static std::vector<std::pair<const char*, void (*)(py::module_&)>> registered;
    return registered;
}

}  // namespace

Area::Area(const char* name, void (*bind)(py::module_&)) { areas().emplace_back(name, bind); }

py::object aligned_attribute(py::handle owner, const char* name) {
    py::object value = owner.attr(name);
    if (!py::isinstance<py::array>(value)) return value;
    const auto array = py::reinterpret_borrow<py::array>(value);
    if ((array.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_) != 0) return value;
    const py::object copy = call_method(array, "copy");
    copy.attr("flags").attr("writeable") = array.writeable();
    // Copying may release the GIL, and another thread may already be using a copy of its own.
    const py::dict attributes = owner.attr("__dict__");
    if (value.is(attributes[name])) attributes[name] = copy;
    return attributes[name];
}

Graph to_graph(py::handle graph) {
    return {field<Offset>(graph, "indptr"), field<Index>(graph, "indices"),
            graph.attr("columns").cast<Index>()};
}

Control::Hook hook_of(py::handle run) {
    return [run](const char* phase, double done) {
        const RetakenGil held;
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
        return call_method(run, "report", phase, done).cast<bool>();
    };
}

}  // namespace balloc::bindings

PYBIND11_MODULE(_core, module) {
    using namespace balloc;
    for (const auto& [name, bind] : bindings::areas()) {
        pybind11::module_ area = module.def_submodule(name);
        bind(area);
    }
    module.def("supported_isa", [] { return static_cast<int>(supported_isa()); });
    module.def("active_isa", [] { return static_cast<int>(active_isa()); });
    module.def("limit_isa", [](int most) { limit_isa(static_cast<Isa>(most)); });
}
