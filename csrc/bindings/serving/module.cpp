// The private module balloc._serve: all that a server needs. It links no solver.
#include "bindings/support.hpp"
#include "core/cpu.hpp"
#include "serving/values/text.hpp"

namespace balloc::bindings {
namespace {

// A message may quote a lone surrogate, which is no valid UTF-8.
void raise_input_error(std::string_view message) {
    const auto text = py::reinterpret_steal<py::object>(
        PyUnicode_DecodeUTF8(message.data(), std::ssize(message), "backslashreplace"));
    if (text) py::set_error(py::module_::import("balloc._base.errors").attr("InputError"), text);
}

}  // namespace
}  // namespace balloc::bindings

PYBIND11_MODULE(_serve, module) {
    using namespace balloc;
    // NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 fixes the signature
    pybind11::register_local_exception_translator([](std::exception_ptr error) {
        try {
            if (error) std::rethrow_exception(error);
        } catch (const serving::BadInput& fault) {
            bindings::raise_input_error(fault.what());
        }
    });
    bindings::bind_areas(module);
    module.def("limit_isa", [](int most) { limit_isa(static_cast<Isa>(most)); });
}
