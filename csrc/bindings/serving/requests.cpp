#include "bindings/serving/requests.hpp"

#include "bindings/serving/cells.hpp"

namespace balloc::bindings {

Lease Reader::read(py::handle dict) {
    if (!PyDict_Check(dict.ptr())) throw py::type_error("a request must be a dict");
    Lease lease = requests_.lease(*matcher_);
    serving::Request& request = *lease;
    request.clear();
    PyObject *key = nullptr, *value = nullptr;
    for (Py_ssize_t at = 0; PyDict_Next(dict.ptr(), &at, &key, &value) != 0;) {
        // Reading a value may run code that changes the dict.
        const auto cell = py::reinterpret_borrow<py::object>(value);
        auto name = py::reinterpret_borrow<py::object>(key);
        if (!PyUnicode_CheckExact(key)) name = py::str(py::handle(key));
        const Index field = matcher_->field(utf8_of(name, request.arena), request.arena);
        if (field != kNone) request.cell(field) = cell_of(cell, request.arena);
    }
    return lease;
}

bool Reader::find_quickly(py::handle exclude, std::vector<Index>& found) {
    PyObject* given = exclude.ptr();
    if (!PyList_CheckExact(given) && !PyTuple_CheckExact(given) && !PyAnySet_CheckExact(given))
        return false;
    if (!contract_of_) contract_of_ = call_method(names_, "__getattribute__", "contract_of");
    std::size_t ids = 0;
    for (const py::handle entry : exclude) {
        PyObject* position = entry.ptr();
        if (PyUnicode_CheckExact(position))
            position = PyDict_GetItem(contract_of_.ptr(), position), ++ids;
        if (position == nullptr || !PyLong_CheckExact(position)) return false;
        int overflow = 0;
        const long long contract = PyLong_AsLongLongAndOverflow(position, &overflow);
        if (contract < 0 || contract >= matcher_->contracts()) return false;
        found.push_back(static_cast<Index>(contract));
    }
    return ids == 0 || ids == found.size();
}

View<Index> Reader::excluded(py::handle exclude, Lease& lease) {
    std::vector<Index>& found = lease->excluded;
    found.clear();
    if (exclude.is_none() || find_quickly(exclude, found)) return found;
    const auto positions = call_method(names_, "excluded_positions", exclude).cast<Array<Index>>();
    found.assign(positions.data(), positions.data() + positions.size());
    return found;
}

bool is_surely_one_row(py::handle given) {
    if (!PyDict_CheckExact(given.ptr())) return false;
    PyObject* value = nullptr;
    for (Py_ssize_t at = 0; PyDict_Next(given.ptr(), &at, nullptr, &value) != 0;) {
        if (is_surely_single(value)) return true;
    }
    return false;
}

PlanView plan_view(py::handle plan) {
    return *call_method(plan, "capsule", 2).cast<py::capsule>().get_pointer<PlanView>();
}

Array<Index> copy_to_numpy(View<Index> values) {
    Array<Index> copy(std::ssize(values));
    std::ranges::copy(values, copy.mutable_data());
    return copy;
}

}  // namespace balloc::bindings
