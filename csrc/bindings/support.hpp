// What every binding shares: arrays in and out, the graph, and running without the GIL.
//
// Python has checked all values before they get here. Standard exceptions become their usual
// Python ones, std::bad_alloc a MemoryError and std::overflow_error an OverflowError.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "bindings/gil.hpp"
#include "core/control.hpp"
#include "core/graph.hpp"

namespace balloc::bindings {

namespace py = pybind11;

// A static Area in a bindings file makes the submodule `_core.<name>`, typed by `_core/<name>.pyi`.
struct Area {
    Area(const char* name, void (*bind)(py::module_&));
};

// Makes the submodules of this extension's Areas. Those in bindings/serving belong to `_serve`.
void bind_areas(py::module_& module);

// An argument that is not aligned, as one that came over a socket may be, is copied.
template <class T>
using Array =
    py::array_t<T, int{py::array::c_style} | int{py::detail::npy_api::NPY_ARRAY_ALIGNED_}>;

template <class T>
[[nodiscard]] View<T> view(const Array<T>& array) {
    return {array.data(), static_cast<std::size_t>(array.size())};
}

// The attribute `name` of `owner`. Dask leaves unpickled arrays anywhere in a message's buffer, so
// an array that is not aligned is first replaced by an aligned copy, which `owner` then keeps
// alive.
[[nodiscard]] py::object aligned_attribute(py::handle owner, const char* name);

// Borrows an array that `owner` holds, which must already have this type and be contiguous.
template <class T>
[[nodiscard]] View<T> field(py::handle owner, const char* name) {
    const py::object value = aligned_attribute(owner, name);
    if (!Array<T>::check_(value)) throw py::type_error(std::string(name) + " has the wrong layout");
    return view(py::reinterpret_borrow<Array<T>>(value));
}

// Hands a vector's memory to NumPy, without a copy.
template <class T, class Allocator>
[[nodiscard]] Array<T> to_numpy(std::vector<T, Allocator>&& values) {
    using Vector = std::vector<T, Allocator>;
    auto held = std::make_unique<Vector>(std::move(values));
    const py::capsule owner(held.get(), [](void* vector) { delete static_cast<Vector*>(vector); });
    const Vector* kept = held.release();
    return Array<T>(static_cast<py::ssize_t>(kept->size()), kept->data(), owner);
}

// A table of floats as records, a row each.
template <class Record>
[[nodiscard]] View<Record> records(const Array<double>& table) {
    // Unlike nbytes(), size() needs no GIL.
    return {reinterpret_cast<const Record*>(table.data()),
            table.size() * sizeof(double) / sizeof(Record)};
}

template <class Record>
[[nodiscard]] Array<double> table_of(const std::vector<Record>& rows) {
    const std::vector<std::size_t> shape{rows.size(), sizeof(Record) / sizeof(double)};
    return Array<double>(shape, reinterpret_cast<const double*>(rows.data()));
}

// Borrows the arrays of a balloc._base.graph.Graph.
[[nodiscard]] Graph to_graph(py::handle graph);

// Calls a method that is written in Python or may release the GIL. Unlike pybind11's call operator,
// this is safe in a daemon thread while the interpreter ends.
template <class... Arguments>
py::object call_method(py::handle owner, const char* name, Arguments&&... arguments) {
    const py::object method = owner.attr(name);
    const py::tuple packed = py::make_tuple(std::forward<Arguments>(arguments)...);
    PyObject* result = nullptr;
    call_or_park([&] { result = PyObject_CallObject(method.ptr(), packed.ptr()); });
    if (result == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(result);
}

// The hook of a balloc._base.run.Run: it raises KeyboardInterrupt and shows progress.
[[nodiscard]] Control::Hook hook_of(py::handle run);

// Returns solve(control), computed without the GIL under the settings of a balloc._base.run.Run.
template <class Solve>
auto without_gil(py::handle run, Solve solve) {
    const auto threads = run.attr("threads").cast<int>();
    // A property runs Python code too.
    const auto seconds = call_method(run, "__getattribute__", "seconds_left").cast<double>();
    Control::Hook hook = hook_of(run);
    const ReleasedGil released;
    Control control(threads, seconds, std::move(hook));
    return solve(control);
}

}  // namespace balloc::bindings
