#include "bindings/support.hpp"

namespace balloc::bindings {
namespace {

auto& areas() {
    static std::vector<std::pair<const char*, void (*)(py::module_&)>> registered;
    return registered;
}

}  // namespace

Area::Area(const char* name, void (*bind)(py::module_&)) { areas().emplace_back(name, bind); }

void bind_areas(py::module_& module) {
    for (const auto& [name, bind] : areas()) {
        py::module_ area = module.def_submodule(name);
        bind(area);
    }
}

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
