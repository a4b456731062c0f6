#include "bindings/serving/cells.hpp"

#include <datetime.h>

namespace balloc::bindings {
namespace {

using serving::Arena;
using serving::Cell;
using serving::Moment;
using serving::Time;

constexpr int kDeepestList = 32;

// They live as long as the process.
struct Known {
    PyObject *utcoffset, *nanosecond, *tolist;  // names
    PyTypeObject *array, *int64, *int32, *datetime64;
    PyObject* helpers = nullptr;  // the module, which imports this one
} known;

// NumPy's scalar of this type, whose layout is part of its ABI.
struct NumpyDatetime {
    PyObject head;
    std::int64_t ticks;
    int unit, multiple;
};
constexpr int kNumpySeconds = 7, kNumpyNanoseconds = 10;  // each unit between is a thousandth

py::object owned(PyObject* result) {
    if (result == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(result);
}

Time midnight_of(PyObject* date) {
    return {serving::kSecondsPerDay * serving::day_number(PyDateTime_GET_YEAR(date),
                                                          PyDateTime_GET_MONTH(date),
                                                          PyDateTime_GET_DAY(date))};
}

Cell datetime_cell(PyObject* time) {
    const int minutes = 60 * PyDateTime_DATE_GET_HOUR(time) + PyDateTime_DATE_GET_MINUTE(time);
    Moment moment{midnight_of(time).plus(60 * minutes + PyDateTime_DATE_GET_SECOND(time))};
    moment.local.nanos = 1000 * PyDateTime_DATE_GET_MICROSECOND(time);
    if (!PyDateTime_CheckExact(time))
        moment.local.nanos +=
            owned(PyObject_GetAttr(time, known.nanosecond)).cast<std::uint16_t>() % 1000;
    if (PyDateTime_DATE_GET_TZINFO(time) == Py_None) return Cell::of_moment(moment);
    PyObject* result = nullptr;
    call_or_park([&] { result = PyObject_CallMethodNoArgs(time, known.utcoffset); });
    if (const py::object offset = owned(result); PyDelta_Check(offset.ptr())) {
        moment.offset = static_cast<std::int32_t>(PyDateTime_DELTA_GET_DAYS(offset.ptr()) *
                                                      serving::kSecondsPerDay +
                                                  PyDateTime_DELTA_GET_SECONDS(offset.ptr()));
        moment.zoned = true;
    }
    return Cell::of_moment(moment);
}

bool is_pandas_timestamp(PyObject* object) {
    return PyDateTime_Check(object) && std::string_view(Py_TYPE(object)->tp_name) == "Timestamp" &&
           PyObject_HasAttr(object, known.nanosecond) != 0;
}

std::optional<Cell> numpy_datetime_cell(PyObject* object) {
    const auto& time = *reinterpret_cast<const NumpyDatetime*>(object);
    if (time.ticks == serving::kNoTime) return Cell::missing();
    if (time.multiple != 1 || time.unit < kNumpySeconds || time.unit > kNumpyNanoseconds) return {};
    std::int64_t per_second = 1;
    for (int unit = kNumpySeconds; unit < time.unit; ++unit) per_second *= 1000;
    return Cell::of_moment({Time::of(time.ticks, per_second)});
}

// A cell that is no list, if it is of a usual type.
std::optional<Cell> usual_cell(PyObject* object, Arena& arena) {
    const PyTypeObject* type = Py_TYPE(object);
    if (PyUnicode_Check(object)) return Cell::of_text(arena.copy(utf8_of(object, arena)));
    if (type == &PyLong_Type || type == known.int64 || type == known.int32) {
        int overflow = 0;
        const std::int64_t number = PyLong_AsLongLongAndOverflow(object, &overflow);
        return overflow == 0 ? std::optional(Cell::of_integer(number)) : std::nullopt;
    }
    if (object == Py_None) return Cell::missing();
    if (type == &PyBool_Type) return Cell::of_bool(object == Py_True);
    if (PyDateTime_CheckExact(object)) return datetime_cell(object);
    if (PyDate_CheckExact(object))
        return Cell::of_moment({.local = midnight_of(object), .days = 1});
    if (type == known.datetime64) return numpy_datetime_cell(object);
    if (PyFloat_Check(object)) return Cell::of_real(PyFloat_AS_DOUBLE(object));
    if (is_pandas_timestamp(object)) return datetime_cell(object);
    return {};
}

bool is_usual_list(PyObject* object) {
    if (Py_TYPE(object) == known.array) return py::reinterpret_borrow<py::array>(object).ndim() > 0;
    return PyList_CheckExact(object) || PyTuple_CheckExact(object) || PyAnySet_CheckExact(object);
}

// From one of the tuples that plain_cell returns.
Cell described_cell(const py::tuple& parts, Arena& arena) {
    const auto kind = parts[0].cast<std::string>();
    const std::string_view text = arena.copy(utf8_of(parts[1], arena));
    if (kind == "word") return Cell::of_word(text);
    if (kind == "number") return Cell::of_real(parts[2].cast<double>()).spelled(text);
    Time time = Time::of(parts[2].cast<std::int64_t>(), 1);
    time.nanos = parts[3].cast<std::int32_t>();
    if (kind == "time of day") return Cell::of_time_of_day(time, text);
    const bool zoned = !parts[4].is_none();
    return Cell::of_moment({time, zoned ? parts[4].cast<std::int32_t>() : 0,
                            parts[5].cast<std::uint8_t>(), zoned})
        .spelled(text);
}

// A list or a tuple. pandas holds each list of text as an array of objects, and iterating over one
// takes far longer than converting it.
py::object members_of(py::handle list) {
    const bool holds_objects = Py_TYPE(list.ptr()) == known.array &&
                               py::reinterpret_borrow<py::array>(list).dtype().kind() == 'O';
    if (holds_objects) return owned(PyObject_CallMethodNoArgs(list.ptr(), known.tolist));
    return owned(PySequence_Fast(list.ptr(), "a list must be iterable"));
}

Cell nested_cell(py::handle object, Arena& arena, int depth);

Cell list_cell(py::handle list, Arena& arena, int depth) {
    if (depth == kDeepestList)
        throw serving::BadInput("a value has lists within lists over " +
                                std::to_string(kDeepestList) + " deep");
    const py::object items = members_of(list);
    const Py_ssize_t room = PySequence_Fast_GET_SIZE(items.ptr());
    Cell* const members = arena.allocate<Cell>(room);
    Py_ssize_t size = 0;
    // Reading a member may run code that changes the list.
    for (; size < std::min(room, PySequence_Fast_GET_SIZE(items.ptr())); ++size) {
        const auto member =
            py::reinterpret_borrow<py::object>(PySequence_Fast_GET_ITEM(items.ptr(), size));
        std::construct_at(members + size, nested_cell(member, arena, depth + 1));
    }
    return Cell::of_list(members, size);
}

Cell nested_cell(py::handle object, Arena& arena, int depth) {
    if (is_usual_list(object.ptr())) return list_cell(object, arena, depth);
    if (const std::optional<Cell> cell = usual_cell(object.ptr(), arena)) return *cell;
    if (known.helpers == nullptr)
        known.helpers = py::module_::import("balloc._model.rules.cells").release().ptr();
    const py::object plain = call_method(known.helpers, "plain_cell", object);
    return PyTuple_CheckExact(plain.ptr()) ? described_cell(plain, arena)
                                           : nested_cell(plain, arena, depth);
}

}  // namespace

void prepare_cells() {
    PyDateTime_IMPORT;
    if (PyDateTimeAPI == nullptr) throw py::error_already_set();
    const py::module_ numpy = py::module_::import("numpy");
    const auto type = [&](const char* name) {
        return reinterpret_cast<PyTypeObject*>(py::object(numpy.attr(name)).release().ptr());
    };
    const auto interned = [](const char* name) {
        return owned(PyUnicode_InternFromString(name)).release().ptr();
    };
    known = {interned("utcoffset"), interned("nanosecond"), interned("tolist"), type("ndarray"),
             type("int64"),         type("int32"),          type("datetime64")};
}

std::string_view utf8_of(py::handle text, Arena& arena) {
    if (!PyUnicode_Check(text.ptr())) throw py::type_error("expected text");
    Py_ssize_t size = 0;
    if (const char* bytes = PyUnicode_AsUTF8AndSize(text.ptr(), &size))
        return {bytes, bytes + size};
    PyErr_Clear();
    const py::bytes encoded =
        owned(PyUnicode_AsEncodedString(text.ptr(), "utf-8", "surrogatepass"));
    return arena.copy(encoded);
}

Cell cell_of(py::handle object, Arena& arena) { return nested_cell(object, arena, 0); }

bool is_surely_single(py::handle object) {
    PyObject* own = object.ptr();
    return PyUnicode_Check(own) || PyLong_CheckExact(own) || PyBool_Check(own) || own == Py_None ||
           PyFloat_CheckExact(own) || PyDate_CheckExact(own) || PyDateTime_CheckExact(own) ||
           is_pandas_timestamp(own);
}

}  // namespace balloc::bindings
