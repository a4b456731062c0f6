// A shard's kernels, and the dual solver on a system that lives in Python. Shard data is a
// balloc._shards.store.ShardData. One thread may use a Shard at a time.
#include "bindings/support.hpp"
#include "solvers/booking/orders.hpp"
#include "solvers/dual/newton.hpp"
#include "solvers/dual/remote_system.hpp"
#include "solvers/sharded/capped_offers.hpp"
#include "solvers/sharded/proportional.hpp"

namespace balloc::bindings {
namespace {

ShardData to_data(py::handle data) {
    return {to_graph(data.attr("graph")),  field<double>(data, "supply"),
            field<double>(data, "reward"), field<double>(data, "spot_price"),
            field<double>(data, "users"),  field<double>(data, "value")};
}

std::span<double> writable(Array<double>& array) {
    return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

struct HeldShard {
    py::object data;
    std::vector<double> gains, ratios;
    std::vector<DoubleDouble> prices;
    std::unique_ptr<Shard> shard;
};

class PythonSystem final : public RemoteSystem {
  public:
    PythonSystem(py::handle system, Control& control) : RemoteSystem(control), system_(system) {}

    void evaluate(View<DoubleDouble> prices, std::span<double> load) override {
        const RetakenGil held;
        take(call_method(system_, "evaluate", table_of(std::vector(prices.begin(), prices.end()))),
             load);
    }
    void linearise(View<float> column_damping, double cap_damping,
                   std::span<double> diagonal) override {
        const RetakenGil held;
        const auto damping = to_numpy(std::vector(column_damping.begin(), column_damping.end()));
        take(call_method(system_, "linearise", damping, cap_damping), diagonal);
    }

  private:
    void multiply(View<double> x, std::span<double> product) override {
        const RetakenGil held;
        take(call_method(system_, "multiply", copy(x)), product);
    }

    static Array<double> copy(View<double> values) {
        return to_numpy(std::vector(values.begin(), values.end()));
    }
    static void take(const Array<double>& from, std::span<double> to) {
        if (static_cast<std::size_t>(from.size()) != to.size())
            throw py::value_error("a vector has the wrong length");
        std::ranges::copy(view(from), to.begin());
    }

    py::handle system_;
};

void bind_shard(py::module_& m) {
    py::class_<HeldShard>(m, "Shard")
        .def(py::init([](py::object data, py::handle curve, const Array<double>& ratio,
                         const Array<double>& unit, double entropy, double capacity_factor,
                         const Array<double>& frequency_cap, bool takes_values) {
            const auto owned = [](View<double> values) {
                return std::vector(values.begin(), values.end());
            };
            HeldShard held{std::move(data),
                           owned(field<double>(curve, "xs")),
                           owned(field<double>(curve, "ys")),
                           {},
                           {}};
            const Penalty penalty{static_cast<PenaltyKind>(curve.attr("code").cast<int>()),
                                  {},
                                  {held.gains.data(), held.ratios.data(), count(held.gains)}};
            Control control;
            held.shard = std::make_unique<Shard>(
                to_data(held.data),
                ShardModel{penalty, owned(view(ratio)), owned(view(unit)), entropy, capacity_factor,
                           owned(view(frequency_cap)), takes_values},
                control);
            return held;
        }))
        .def("evaluate",
             [](HeldShard& held, const Array<double>& prices, py::handle run) {
                 held.prices.assign(records<DoubleDouble>(prices).begin(),
                                    records<DoubleDouble>(prices).end());
                 std::vector<double> load(held.prices.size());
                 without_gil(run, [&](Control& control) {
                     held.shard->system(control).evaluate(held.prices, load);
                 });
                 return to_numpy(std::move(load));
             })
        .def("linearise",
             [](HeldShard& held, const Array<float>& dampings, double damping, py::handle run) {
                 std::vector<double> diagonal(dampings.size());
                 without_gil(run, [&](Control& control) {
                     held.shard->system(control).linearise(view(dampings), damping, diagonal);
                 });
                 return to_numpy(std::move(diagonal));
             })
        .def("multiply",
             [](HeldShard& held, const Array<double>& x, py::handle run) {
                 std::vector<double> product(x.size());
                 without_gil(run, [&](Control& control) {
                     held.shard->system(control).multiply(view(x), product);
                 });
                 return to_numpy(std::move(product));
             })
        .def("score",
             [](HeldShard& held, Array<double>& amounts, py::handle run) {
                 const std::span<double> out = writable(amounts);
                 const auto found = without_gil(run, [&](Control& control) {
                     return held.shard->score(held.prices, out, control);
                 });
                 return py::make_tuple(found.penalty, found.idle, found.value, found.spot_forgone,
                                       found.spot_revenue);
             })
        .def("cheapest", [](const HeldShard& held) { return to_numpy(held.shard->cheapest()); })
        .def("l1_dual", [](const HeldShard& held, const Array<double>& price) {
            return held.shard->l1_dual(view(price));
        });
}

void bind_sharded(py::module_& m) {
    bind_shard(m);
    m.def("proportional_round", [](py::handle shard, const Array<double>& log_priority,
                                   double entropy, Array<double>& amounts, py::handle run) {
        const ShardData data = to_data(shard);
        const std::span<double> out = writable(amounts);
        Round round = without_gil(run, [&](Control& control) {
            return proportional_round(data, view(log_priority), entropy, out, control);
        });
        return py::make_tuple(to_numpy(std::move(round.load)), to_numpy(std::move(round.reward)),
                              to_numpy(std::move(round.crowding)), round.node_prices,
                              round.best_gains);
    });
    m.def("offered", [](py::handle shard, const Array<Index>& order, py::handle run) {
        const ShardData data = to_data(shard);
        std::vector<double> offered(order.size());
        without_gil(run, [&](Control& control) {
            table_counter(data.graph, data.supply, control)(view(order), offered);
        });
        return to_numpy(std::move(offered));
    });
    m.def("capped_offers", [](py::handle shard, const Array<Index>& rank,
                              const Array<double>& frequency_cap, py::handle run) {
        const ShardData data = to_data(shard);
        return to_numpy(without_gil(run, [&](Control& control) {
            return capped_offers(data, view(rank), view(frequency_cap), control);
        }));
    });
    m.def("newton", [](py::handle system, const Array<double>& target, const Array<double>& floor,
                       const Array<double>& scale, const Array<double>& start, double tolerance,
                       py::handle run) {
        std::vector<DoubleDouble> prices(records<DoubleDouble>(start).begin(),
                                         records<DoubleDouble>(start).end());
        without_gil(run, [&](Control& control) {
            PythonSystem remote(system, control);
            newton(remote, {view(target), view(floor), view(scale)}, prices, {tolerance}, control);
        });
        return table_of(prices);
    });
}

const Area sharded_area("sharded", bind_sharded);

}  // namespace
}  // namespace balloc::bindings
