// Parsing and compiling rules, and matching requests and tables against them.
#include <pybind11/stl.h>

#include "bindings/serving/cells.hpp"
#include "bindings/serving/requests.hpp"
#include "serving/file/readings.hpp"
#include "serving/sets.hpp"

namespace balloc::bindings {
namespace {

using serving::Batch;
using serving::RuleIndex;
using serving::SharedColumn;

// Python's handle on a column. It keeps alive the arrays that the column borrows.
struct HeldColumn {
    SharedColumn column;
    py::object arrays;
};

py::str text_of(std::string_view text) {
    PyObject* decoded = PyUnicode_DecodeUTF8(text.data(), std::ssize(text), "surrogatepass");
    if (decoded == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::str>(decoded);
}

py::list texts_of(const serving::TextTable& table) {
    py::list texts;
    for (Index k = 0; k < table.size(); ++k) texts.append(text_of(table[k]));
    return texts;
}

// `place` gives the words that name a rule, from its position.
serving::ParsedRules parsed_rules(const py::tuple& rules, py::handle place) {
    serving::Arena arena;
    std::vector<std::string_view> texts;
    for (const py::handle rule : rules) texts.push_back(utf8_of(rule, arena));
    const auto name = [&](Index rule) {
        return std::string(utf8_of(call_method(place, "__call__", rule), arena));
    };
    if (texts.size() <= 1)
        return serving::parse_rules(texts, name);  // not worth a change of threads
    const ReleasedGil released;
    return serving::parse_rules(texts, [&](Index rule) {
        const RetakenGil held;
        return name(rule);
    });
}

void bind_rules(py::module_& m) {
    m.def("check", [](const py::tuple& rules, py::handle place) {
        std::ignore = parsed_rules(rules, place);
    });
    m.def("tests", [](const py::tuple& rules, py::handle place) {
        const serving::ParsedRules parsed = parsed_rules(rules, place);
        py::list tests;
        for (const serving::Test& test : parsed.tests()) {
            tests.append(py::make_tuple(text_of(parsed.columns()[test.column]),
                                        serving::kOperatorNames[static_cast<int>(test.relation)],
                                        text_of(parsed.values()[test.value]), test.quoted,
                                        test.first_rule));
        }
        return tests;
    });
    py::class_<RuleIndex, std::shared_ptr<RuleIndex>>(m, "Index")
        .def(py::init([](const py::tuple& rules, py::handle place, std::string_view readings,
                         bool spelled_lists) {
            const serving::ParsedRules parsed = parsed_rules(rules, place);
            const ReleasedGil released;
            return std::make_shared<RuleIndex>(
                parsed, serving::read_readings(serving::Json::parse(readings), spelled_lists));
        }))
        .def("attributes", [](const RuleIndex& index) {
            py::list found;
            for (const serving::Attribute& attribute : index.attributes())
                found.append(py::make_tuple(text_of(attribute.name()), attribute.compares_sizes(),
                                            attribute.tests_time_of_day()));
            return found;
        });
}

void bind_columns(py::module_& m) {
    using Integers = Array<std::int64_t>;
    py::class_<HeldColumn>(m, "Column")
        .def_static("texts",
                    [](const Array<Offset>& offsets, const Array<std::uint8_t>& bytes) {
                        return HeldColumn{
                            serving::text_column(view(offsets), serving::bytes_of(view(bytes))),
                            py::make_tuple(offsets, bytes)};
                    })
        .def_static("integers",
                    [](const Integers& numbers) {
                        return HeldColumn{serving::integer_column(view(numbers)), numbers};
                    })
        .def_static("doubles",
                    [](const Array<double>& numbers) {
                        return HeldColumn{serving::real_column(view(numbers)), numbers};
                    })
        .def_static("floats",
                    [](const Array<float>& numbers) {
                        return HeldColumn{serving::real_column(view(numbers)), numbers};
                    })
        .def_static(
            "times",
            [](const Integers& local, const Integers& instants, std::int64_t ticks_per_second) {
                return HeldColumn{
                    serving::time_column(view(local), view(instants), ticks_per_second),
                    py::make_tuple(local, instants)};
            })
        .def_static("objects",
                    [](const py::tuple& objects) {
                        serving::Arena arena;
                        std::vector<serving::Cell> cells;
                        cells.reserve(objects.size());
                        for (const py::handle object : objects) {
                            cells.push_back(cell_of(object, arena));
                            if (PyErr_CheckSignals() != 0) throw py::error_already_set();
                        }
                        return HeldColumn{serving::cell_column(std::move(cells), std::move(arena)),
                                          py::none()};
                    })
        .def("in_lists",
             [](const HeldColumn& members, const Array<Offset>& offsets) {
                 return HeldColumn{serving::list_column(view(offsets), members.column),
                                   py::make_tuple(offsets, members.arrays)};
             })
        .def("take",
             [](const HeldColumn& distinct, const Array<Index>& codes) {
                 return HeldColumn{serving::coded_column(view(codes), distinct.column),
                                   py::make_tuple(codes, distinct.arrays)};
             })
        .def("masked", [](const HeldColumn& all, const Array<std::uint8_t>& is_valid) {
            return HeldColumn{serving::masked_column(view(is_valid), all.column),
                              py::make_tuple(is_valid, all.arrays)};
        });
    py::class_<Batch>(m, "Batch")
        .def(py::init<Offset>())
        .def("__len__", &Batch::rows)
        .def(
            "add",
            [](Batch& batch, const Reader& reader, Index field, const HeldColumn& column,
               std::uint8_t decimal, std::uint8_t date_order, py::handle run) {
                const serving::Notation notation{serving::DecimalMark{decimal},
                                                 serving::DateOrder{date_order}};
                without_gil(run, [&](Control& control) {
                    batch.add(reader.matcher(), field, column.column, notation, control);
                });
            },
            py::keep_alive<1, 4>());
}

std::unique_ptr<Reader> new_reader(std::shared_ptr<RuleIndex> index, py::handle flights,
                                   py::handle clock, const std::vector<std::string>& reads,
                                   py::object names) {
    using serving::Instant;
    const auto ticks = [](py::handle owner, const char* name) {
        const auto values = owner.attr(name).cast<Array<Instant>>();
        return std::vector<Instant>(values.data(), values.data() + values.size());
    };
    std::optional<serving::Flights> running;
    if (!flights.is_none()) {
        const std::vector<Instant> start = ticks(flights, "start"), end = ticks(flights, "end");
        if (count(start) != index->rules() || count(end) != index->rules())
            throw py::value_error("there must be a flight for each rule");
        running.emplace(start, end);
    }
    auto matcher = std::make_shared<serving::Matcher>(
        std::move(index), std::move(running),
        serving::Clock(ticks(clock, "changes"), ticks(clock, "offsets")), reads);
    return std::make_unique<Reader>(std::move(matcher), std::move(names));
}

void bind_matching(py::module_& m) {
    prepare_cells();
    bind_rules(m);
    bind_columns(m);
    m.def("is_surely_one_row", &is_surely_one_row);
    py::class_<Reader>(m, "Reader")
        .def(py::init(&new_reader))
        .def("fields", [](const Reader& reader) { return texts_of(reader.matcher().fields()); })
        .def("match",
             [](Reader& reader, py::handle dict, py::handle exclude) {
                 Lease lease = reader.read(dict);
                 const View<Index> excluded = reader.excluded(exclude, lease);
                 reader.matcher().match(*lease);
                 return copy_to_numpy(lease->without(excluded));
             })
        .def("sets",
             [](const Reader& reader, const Batch& batch, py::handle run) {
                 serving::MatchedSets sets = without_gil(run, [&](Control& control) {
                     return match_sets(reader.matcher(), batch, control);
                 });
                 return py::make_tuple(to_numpy(std::move(sets.starts)),
                                       to_numpy(std::move(sets.contracts)),
                                       to_numpy(std::move(sets.set_of_row)));
             })
        .def("classes", [](const Reader& reader, const Batch& batch, py::handle run) {
            return to_numpy(without_gil(run, [&](Control& control) {
                return number_classes(reader.matcher(), batch, control);
            }));
        });
}

const Area matching_area("matching", bind_matching);

}  // namespace
}  // namespace balloc::bindings
