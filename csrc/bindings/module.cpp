// The private module balloc._core: one submodule for each Area, and the choice of vector code.
#include "bindings/support.hpp"
#include "core/cpu.hpp"

PYBIND11_MODULE(_core, module) {
    using namespace balloc;
    bindings::bind_areas(module);
    module.def("supported_isa", [] { return static_cast<int>(supported_isa()); });
    module.def("active_isa", [] { return static_cast<int>(active_isa()); });
    module.def("limit_isa", [](int most) { limit_isa(static_cast<Isa>(most)); });
}
