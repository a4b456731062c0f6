// The dual problem of dual/system.hpp, with the nodes eliminated audience by audience.
//
// Given the contracts' prices, each node's price depends on that node alone. A sweep over the
// audiences finds them all, and leaves only vectors over the contracts, in which newton() climbs.
#pragma once

#include "solvers/dual/newton.hpp"
#include "solvers/spans/span_graph.hpp"

namespace balloc {

// How deliveries answer to the contracts' prices. The vectors have an entry per contract.
class Sweep {
  public:
    virtual ~Sweep() = default;

    // Gives each node the least price at which it is not overfull, unless the nodes are `held` at
    // the prices that they have.
    virtual void deliver(View<DoubleDouble> prices, bool held, std::span<double> delivered) = 0;

    // Prepares the Jacobian of the deliveries at the last prices, and gives its diagonal. `own` is
    // what the diagonal would be if the nodes were held.
    virtual void linearise(std::span<double> diagonal, std::span<double> own) = 0;

    // What the nodes' prices take back of a rise `x`: the Jacobian times x is own * x less this.
    virtual void crowd_out(View<double> x, std::span<double> lost) = 0;
};

// What the prices must achieve, by contract. One whose demand is infinite keeps its price.
struct Demands {
    std::vector<double> demand, highest_price;
    std::vector<double> scale;  // positive; an imbalance is measured against it
    std::vector<double> width;  // the rise in price that would about double the delivery
};

// Improves `prices` until every contract is within the tolerance of its demand, or below it at its
// highest price. The sweep is left at those prices, and `delivered` gets their deliveries.
NewtonReport balance_contracts(Sweep& sweep, const Demands& demands,
                               std::vector<DoubleDouble>& prices, const NewtonOptions& options,
                               Control& control, std::vector<double>* delivered = nullptr);

// As balance_contracts(), for prices that are to be a plan's. With the nodes held, it then takes
// each contract the last bit of the way to its demand, so that the nodes are left with the
// tolerance. If the run ended early, it lowers prices instead until no demand is exceeded.
NewtonReport settle_contracts(Sweep& sweep, const Demands& demands,
                              std::vector<DoubleDouble>& prices, NewtonOptions options,
                              Control& control);

// Arrays over the contracts, one for each lane of audiences.
class Lanes {
  public:
    Lanes(const SpanGraph& graph, Control& control)
        : cuts_(split_audiences(graph)), sums_(cuts_.size() - 1), control_(control) {}

    // Calls task(first audience, end audience, sums) for each lane, in parallel, with `size` zeros
    // in `sums`. Returns their totals, which are valid until the next call.
    template <class Task>
    View<double> add_up(Index size, Task task) {
        control_.parallel(count(sums_), [&](Index k) {
            sums_[k].assign(size, 0.0);
            task(cuts_[k], cuts_[k + 1], sums_[k].data());
        });
        for (Index k = 1; k < count(sums_); ++k) {
            for (Index i = 0; i < size; ++i) sums_[0][i] += sums_[k][i];
        }
        return sums_[0];
    }

  private:
    std::vector<Index> cuts_;
    std::vector<std::vector<double>> sums_;
    Control& control_;
};

}  // namespace balloc
