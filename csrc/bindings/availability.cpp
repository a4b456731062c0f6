// The flow behind the desk's availability. Python owns all arrays, and passes them to each call.
#include "bindings/support.hpp"
#include "core/check.hpp"
#include "solvers/booking/schedule_flow.hpp"

namespace balloc::bindings {
namespace {

template <class T>
std::span<T> slice_of(std::span<T> table, Index row, Index width) {
    return table.subspan(Offset{row} * width, width);
}

// Some periods of a balloc._planning.booking.desk.schedules.Claims, with their holdings if
// these are needed.
class Periods {
  public:
    Periods(py::handle claims, const Array<Index>& numbers, const py::list& holdings = py::list())
        : numbers_(view(numbers)), supply_(field<double>(claims, "supply")) {
        std::vector<Graph> graphs;
        for (const py::handle graph : claims.attr("graphs")) graphs.push_back(to_graph(graph));
        const auto source = field<Index>(claims, "source"), row = field<Index>(claims, "row");
        const auto share = field<double>(claims, "share"), users = field<double>(claims, "users");
        const auto frequency = field<double>(claims, "frequency");
        contracts_ = count(source);
        nodes_ = claims.attr("nodes").cast<Index>();
        for (Index k = 0; k < count(numbers_); ++k) {
            Holdings* const held = holdings.empty() ? nullptr : holdings[k].cast<Holdings*>();
            Period& period = all_.emplace_back(Period{held, std::vector<Claim>(contracts_)});
            for (Index c = 0; c < contracts_; ++c) {
                const Offset at = Offset{numbers_[k]} * contracts_ + c;
                if (row[at] == kNone) continue;
                const bool is_capped = frequency[c] < kInfinity;
                period.claims[c] = {
                    .nodes = graphs[source[c]].row(row[at]),
                    .base = supply(k).data(),
                    .users = is_capped ? slice_of(users, numbers_[k], nodes_).data() : nullptr,
                    .share = share[at],
                    .frequency = frequency[c],
                    .is_limited = is_capped || share[at] < 1};
            }
        }
    }

    [[nodiscard]] View<Period> all() const { return all_; }
    [[nodiscard]] Index size() const { return count(all_); }
    [[nodiscard]] Index contracts() const { return contracts_; }
    [[nodiscard]] Index nodes() const { return nodes_; }
    [[nodiscard]] View<double> supply(Index k) const {
        return slice_of(supply_, numbers_[k], nodes_);
    }
    void check() const {
        if constexpr (kChecked) {
            for (Index k = 0; k < size(); ++k) all_[k].holdings->check(supply(k));
        }
    }

  private:
    View<Index> numbers_;
    View<double> supply_;
    std::vector<Period> all_;
    Index contracts_ = 0, nodes_ = 0;
};

std::vector<double> copy_of(const Array<double>& values) {
    return {values.data(), values.data() + values.size()};
}

Array<double> fill_each(py::handle claims, const Array<Index>& numbers, const py::list& holdings,
                        const Array<double>& wanted, py::handle run) {
    const Periods periods(claims, numbers, holdings);
    std::vector<double> excess = copy_of(wanted);
    without_gil(run, [&](Control& control) {
        control.parallel(periods.size(), [&](Index k) {
            send_excess(periods.all().subspan(k, 1), {},
                        slice_of(std::span(excess), k, periods.contracts()), control);
        });
        periods.check();
    });
    return to_numpy(std::move(excess));
}

py::tuple fill_linked(py::handle claims, const Array<Index>& numbers, const py::list& holdings,
                      const Array<double>& wanted, const Array<Index>& heads,
                      const Array<double>& capacities, py::handle run) {
    const Periods periods(claims, numbers, holdings);
    std::vector<double> excess = copy_of(wanted), residual = copy_of(capacities);
    const Links links{view(heads), residual};
    std::vector<Index> reached = without_gil(
        run, [&](Control& control) { return send_excess(periods.all(), links, excess, control); });
    periods.check();
    return py::make_tuple(to_numpy(std::move(excess)), to_numpy(std::move(residual)),
                          to_numpy(std::move(reached)));
}

Array<double> room_in_each(py::handle claims, const Array<Index>& numbers, const py::list& holdings,
                           const Array<double>& limits, py::handle run) {
    const Periods periods(claims, numbers, holdings);
    const View<double> table = view(limits);
    std::vector<double> room(periods.size());
    without_gil(run, [&](Control& control) {
        control.parallel(periods.size(), [&](Index k) {
            room[k] = room_for(periods.all()[k], slice_of(table, k, periods.nodes()), control);
        });
    });
    return to_numpy(std::move(room));
}

Array<double> audiences(py::handle claims, const Array<Index>& numbers,
                        const Array<double>& traffic, py::handle run) {
    const Periods periods(claims, numbers);
    const View<double> table = view(traffic);
    std::vector<double> sums(Offset{periods.size()} * periods.contracts());
    without_gil(run, [&](Control& control) {
        control.parallel(periods.size(), [&](Index k) {
            const View<double> by_node = slice_of(table, k, periods.nodes());
            double* sum = slice_of(std::span(sums), k, periods.contracts()).data();
            for (const Claim& claim : periods.all()[k].claims) {
                *sum++ =
                    sum_of(count(claim.nodes), [&](Index e) { return by_node[claim.nodes[e]]; });
            }
        });
    });
    return to_numpy(std::move(sums));
}

Array<double> takings(py::handle claims, const Array<Index>& numbers, const Array<double>& amounts,
                      const Array<double>& parts, py::handle run) {
    const Periods periods(claims, numbers);
    const View<double> amount = view(amounts), part = view(parts);
    std::vector<double> taken(amount.size());
    without_gil(run, [&](Control& control) {
        control.parallel(periods.size(), [&](Index k) {
            std::ranges::copy(even_takings(periods.all()[k].claims, periods.supply(k),
                                           slice_of(amount, k, periods.contracts()),
                                           slice_of(part, k, periods.nodes()), control),
                              slice_of(std::span(taken), k, periods.contracts()).begin());
        });
    });
    return to_numpy(std::move(taken));
}

void bind_availability(py::module_& module) {
    py::class_<Holdings>(module, "Holdings")
        .def(py::init([](const Array<double>& supply) { return Holdings(view(supply)); }))
        .def("copy", [](const Holdings& holdings) { return holdings; })
        .def("keep",
             [](Holdings& holdings, const Array<double>& most) { holdings.keep(view(most)); });
    module.def("fill_each", fill_each);
    module.def("fill_linked", fill_linked);
    module.def("room_in_each", room_in_each);
    module.def("audiences", audiences);
    module.def("takings", takings);
}

const Area availability_area("availability", bind_availability);

}  // namespace
}  // namespace balloc::bindings
