// A plan of prices at work: the shares under its terms, and serving a dict or a table.
#include <pybind11/stl.h>

#include "bindings/serving/cells.hpp"
#include "bindings/serving/requests.hpp"
#include "core/random.hpp"
#include "serving/file/stored_terms.hpp"
#include "serving/server.hpp"

namespace balloc::bindings {
namespace {

template <class T>
View<T> view_or_none(const std::optional<Array<T>>& array) {
    return array ? view(*array) : View<T>();
}

// A plan's prices and terms, which need no rules.
class Pricing {
  public:
    // `terms` is JSON, or empty. `name` gives a contract's id from its position.
    Pricing(py::handle from, bool has_spot_price, double serving_scale, std::string_view terms,
            const Array<double>& house_weight, py::handle name) {
        plan.prices = std::make_shared<serving::PriceTable>(plan_view(from));
        plan.has_spot_price = has_spot_price, plan.serving_scale = serving_scale;
        if (terms.empty()) return;
        if (house_weight.size() != plan.prices->view().contract_count)
            throw py::value_error("there must be a weight for each contract");
        const serving::Json stored = serving::Json::parse(terms);
        plan.terms = std::make_shared<Terms>(serving::read_terms(stored, view(house_weight)));
        serving::Arena arena;
        plan.refusal = serving::refusal_to_serve(stored, *plan.terms, [&](Index contract) {
            return std::string(utf8_of(call_method(name, "__call__", contract), arena));
        });
    }
    Pricing(const Pricing&) = delete;
    Pricing& operator=(const Pricing&) = delete;

    // As set_shares(), with the terms.
    Array<double> shares(const Array<Offset>& starts, const Array<Index>& contracts,
                         const std::optional<Array<double>>& value,
                         const std::optional<Array<double>>& spot_price,
                         const std::optional<Array<double>>& users, py::handle run) {
        const auto divider = dividers_.lease(plan.prices->view(), plan.terms.get());
        const View<Offset> start = view(starts);
        const View<Index> members = view(contracts);
        const View<double> values = view_or_none(value), spot = view_or_none(spot_price),
                           people = view_or_none(users);
        Buffer<double> found(members.size());
        without_gil(run, [&](Control& control) {
            for (std::size_t k = 0; k + 1 < start.size(); ++k) {
                const Impression impression{values.empty() ? nullptr : values.data() + start[k],
                                            people.empty() ? nullptr : &people[k],
                                            spot.empty() ? 0.0 : spot[k]};
                divider->divide(members.subspan(start[k], start[k + 1] - start[k]), impression, {},
                                found.data() + start[k]);
                control.tick(start[k + 1] - start[k]);
            }
        });
        return to_numpy(std::move(found));
    }

    serving::ServingPlan plan;  // without a matcher

  private:
    Pool<serving::Divider> dividers_;
};

class PlanServer {
  public:
    // Python keeps the reader alive. Without `is_quick`, no dict is served without Python's checks.
    PlanServer(const Pricing& pricing, Reader& reader, bool is_quick)
        : plan_(pricing.plan),
          reader_(reader),
          is_quick_(is_quick),
          spot_price_(reader.matcher().field("spot_price")) {
        plan_.set_matcher(reader.shared_matcher());
    }
    PlanServer(const PlanServer&) = delete;
    PlanServer& operator=(const PlanServer&) = delete;

    // None, unless this is surely one request and nothing about it needs a check or a warning.
    py::object serve_dict(py::handle given, py::handle seed, py::handle exclude,
                          py::handle spot_price) {
        const bool is_plain =
            (seed.is_none() || PyLong_CheckExact(seed.ptr())) &&
            (spot_price.is_none() || (plan_.has_spot_price && PyFloat_Check(spot_price.ptr())));
        if (!is_quick_ || !is_plain || !is_surely_one_row(given)) return py::none();
        int overflow = 0;
        const long long own_seed =
            seed.is_none() ? 0 : PyLong_AsLongLongAndOverflow(seed.ptr(), &overflow);
        serving::Options options;
        if (!spot_price.is_none()) options.spot_price = PyFloat_AS_DOUBLE(spot_price.ptr());
        if (own_seed < 0 || !(spot_price.is_none() || options.spot_price >= 0)) return py::none();
        Lease request = reader_.read(given);
        if (plan_.has_spot_price && spot_price.is_none() && !request->has(spot_price_))
            return py::none();
        options.excluded = reader_.excluded(exclude, request);
        const double draw =
            Random(seed.is_none() ? fresh_seed() : static_cast<std::uint64_t>(own_seed)).uniform();
        return py::int_(servers_.lease(plan_)->serve(*request, options, draw, plan_.pages.get()));
    }

    // `options` is a balloc._serving.requests.RowOptions.
    Array<Index> serve_batch(const serving::Batch& batch, py::handle options, std::uint64_t seed,
                             bool fresh_pages, py::handle run) const {
        const serving::BatchOptions given{field<Offset>(options, "excluded_starts"),
                                          field<Index>(options, "excluded"),
                                          field<Offset>(options, "value_starts"),
                                          field<Index>(options, "valued"),
                                          field<double>(options, "value"),
                                          field<double>(options, "spot_price"),
                                          field<double>(options, "users_per_impression")};
        Buffer<Index> chosen(batch.rows());
        without_gil(run, [&](Control& control) {
            const auto pages =
                fresh_pages && plan_.pages ? std::make_shared<serving::SharedPages>() : plan_.pages;
            serving::serve_batch(plan_, batch, given, seed, pages.get(), chosen.data(), control);
        });
        return to_numpy(std::move(chosen));
    }

  private:
    serving::ServingPlan plan_;
    Reader& reader_;
    bool is_quick_;
    Index spot_price_;  // the field
    Pool<serving::Server> servers_;
};

void bind_plans(py::module_& m) {
    py::class_<Pricing>(m, "Pricing")
        .def(py::init<py::handle, bool, double, std::string_view, const Array<double>&,
                      py::handle>())
        .def("fields", [](const Pricing& pricing) { return pricing.plan.fields(); })
        .def("shares", &Pricing::shares);
    py::class_<PlanServer>(m, "Server")
        .def(py::init<const Pricing&, Reader&, bool>(), py::keep_alive<1, 3>())
        .def("serve_dict", &PlanServer::serve_dict)
        .def("serve_batch", &PlanServer::serve_batch);
}

const Area plans_area("plans", bind_plans);

}  // namespace
}  // namespace balloc::bindings
