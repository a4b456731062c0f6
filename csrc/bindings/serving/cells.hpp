// Python objects as cells. The usual types are read here, and any other by
// balloc._model.rules.cells.plain_cell, which says what it is in terms of those.
#pragma once

#include "bindings/support.hpp"
#include "serving/values/value.hpp"

namespace balloc::bindings {

// Call it once, as the module loads.
void prepare_cells();

// A string's UTF-8, lone surrogates included. It lasts as long as both the string and the arena.
[[nodiscard]] std::string_view utf8_of(py::handle text, serving::Arena& arena);

// Its text and members are copied into the arena. This may run Python code.
[[nodiscard]] serving::Cell cell_of(py::handle object, serving::Arena& arena);

// Whether it is of a usual type that can be no column.
[[nodiscard]] bool is_surely_single(py::handle object);

}  // namespace balloc::bindings
