// Flows on general networks. A problem is a balloc._general.flow.scaling.Scaled.
#include "bindings/support.hpp"
#include "solvers/maxflow/terminals.hpp"
#include "solvers/mincost/min_cost_flow.hpp"

namespace balloc::bindings {
namespace {

Numbers numbers(py::handle problem, const char* name, const char* shift) {
    if (Array<std::int64_t>::check_(problem.attr(name)))
        return Numbers(field<std::int64_t>(problem, name));
    return {field<double>(problem, name), problem.attr(shift).cast<int>()};
}

FlowProblem to_problem(py::handle problem) {
    const auto amounts = [&](const char* name) { return numbers(problem, name, "flow_shift"); };
    return {field<Index>(problem, "tail"),
            field<Index>(problem, "head"),
            static_cast<Index>(py::len(problem.attr("supply"))),
            amounts("lower"),
            amounts("capacity"),
            amounts("supply"),
            numbers(problem, "cost", "cost_shift"),
            field<bool>(problem, "unlimited"),
            problem.attr("rounding").cast<double>()};
}

py::int_ to_python(Int128 value) {
    return (py::int_(static_cast<std::int64_t>(value >> 64)) << py::int_(64)) +
           py::int_(static_cast<std::uint64_t>(value));
}

// A float for real input, and otherwise an int.
py::object to_python(Int128 value, const Numbers& like) {
    if (like.real().empty()) return to_python(value);
    return py::float_(like.to_real(value));
}

// Floats for real input. Otherwise 64-bit integers, or Python's own if those are too small.
py::object to_python(WholeNumbers numbers, const Numbers& like) {
    if (!like.real().empty()) {
        const auto to_reals = [&](const auto& values) {
            Buffer<double> real(values.size());
            for (Index i = 0; i < count(values); ++i) real[i] = like.to_real(values[i]);
            return real;
        };
        return to_numpy(std::visit(to_reals, numbers));
    }
    if (auto* narrow = std::get_if<Buffer<std::int64_t>>(&numbers))
        return to_numpy(std::move(*narrow));
    const auto& values = std::get<Buffer<Int128>>(numbers);
    Buffer<std::int64_t> narrow(values.size());
    bool fits = true;
    for (Index i = 0; i < count(values); ++i) {
        narrow[i] = static_cast<std::int64_t>(values[i]);
        fits &= Int128{narrow[i]} == values[i];
    }
    if (fits) return to_numpy(std::move(narrow));
    py::list exact;
    for (const Int128 value : values) exact.append(to_python(value));
    return py::module_::import("numpy").attr("array")(exact, "object");
}

py::tuple to_python(FlowSolution found, const FlowProblem& problem, bool convex) {
    return py::make_tuple(static_cast<int>(found.outcome), static_cast<int>(found.method),
                          to_python(std::move(found.flow), problem.supply),
                          convex ? to_numpy(std::move(found.real_potential))
                                 : to_python(std::move(found.potential), problem.cost),
                          found.unbounded_arc, to_numpy(std::move(found.cut)),
                          to_python(found.deficit, problem.supply), found.steps);
}

void bind_flow(py::module_& m) {
    m.def("maximum", [](py::handle data, Index source, Index sink, py::handle run) {
        const FlowProblem arcs = to_problem(data);
        const MaxFlowProblem problem{arcs.tail, arcs.head,     arcs.vertices, source,
                                     sink,      arcs.capacity, arcs.unlimited};
        MaxFlowSolution found =
            without_gil(run, [&](Control& control) { return max_flow(problem, control); });
        return py::make_tuple(
            static_cast<int>(found.outcome), to_python(found.value, arcs.capacity),
            to_python(std::move(found.flow), arcs.capacity), to_numpy(std::move(found.cut)));
    });
    m.def("linear", [](py::handle data, int method, py::handle run) {
        const FlowProblem problem = to_problem(data);
        const auto solve = [&](Control& control) {
            return min_cost_flow(problem, static_cast<FlowMethod>(method), control);
        };
        return to_python(without_gil(run, solve), problem, false);
    });
    m.def("convex", [](py::handle data, const Array<double>& quadratic, const Array<double>& at,
                       const Array<double>& rise, const Array<Offset>& start, double accuracy,
                       py::handle run) {
        const FlowProblem problem = to_problem(data);
        const ConvexTerms terms{view(quadratic), view(at), view(rise), view(start)};
        const auto solve = [&](Control& control) {
            return convex_cost_flow(problem, terms, accuracy, control);
        };
        return to_python(without_gil(run, solve), problem, true);
    });
}

const Area flow_area("flow", bind_flow);

}  // namespace
}  // namespace balloc::bindings
