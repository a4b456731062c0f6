#include "solvers/mincost/crossover.hpp"

#include <optional>

#include "core/int128.hpp"
#include "solvers/mincost/cost_scaling.hpp"
#include "solvers/mincost/regions.hpp"

namespace balloc {
namespace {

// A phase that visits each arc and vertex fewer times than this is cheaper than a crossover that
// fails, so the next phase follows at once. That is the rule on networks of small diameter.
constexpr double kCheapPhase = 10;

// From a nearly optimal flow the simplex takes two to four pivots a vertex. One that needs more
// than this many is far from done, and another phase is the better buy. The limit grows with each
// failure, since some networks need many pivots from any start.
constexpr double kFirstPivotLimit = 6, kPivotLimitGrowth = 1.5;

// Costs are whole numbers, so a finer epsilon than this has little left to tell the simplex.
constexpr double kFinestEpsilon = 1.0 / 64;

template <class Number>
struct LinearCosts {
    using Flow = Number;
    static constexpr bool kLinear = true;
    View<Number> cost;

    [[nodiscard]] Margins<double> margins(Index e, Number /*flow*/) const {
        const auto unit_cost = static_cast<double>(cost[e]);
        return {unit_cost, -unit_cost};
    }
};

// The median size of a cost. The largest would waste phases on a few forbidding arcs.
template <class Number>
double first_epsilon(View<Number> cost) {
    constexpr Index kSamples = 1009;  // a prime, so as not to fall in step with a pattern
    std::vector<double> sizes{1};
    for (Offset k = 0; k < kSamples && !cost.empty(); ++k) {
        const Number sampled = cost[k * count(cost) / kSamples];
        if (sampled != 0) sizes.push_back(std::abs(static_cast<double>(sampled)));
    }
    const auto median = sizes.begin() + count(sizes) / 2;
    std::ranges::nth_element(sizes, median);
    return *median;
}

template <class Number>
class Crossover {
  public:
    Crossover(LinearFlow<Number>& problem, Control& control)
        : problem_(problem),
          graph_(problem.graph),
          control_(control),
          costs_{problem.cost},
          scaling_(graph_, costs_, control) {}

    Outcome run() {
        double epsilon = first_epsilon(problem_.cost), pivot_limit = kFirstPivotLimit;
        const double size = static_cast<double>(graph_.vertices()) + graph_.arcs();
        Outcome outcome = Outcome::solved;
        while ((outcome = scaling_.refine(epsilon)) == Outcome::solved) {
            epsilon = scaling_.next_epsilon(kFinestEpsilon);
            if (epsilon > 0 && scaling_.last_work() < kCheapPhase * size) continue;
            if (solve_regions(epsilon > 0 ? pivot_limit : kInfinity)) break;
            pivot_limit *= kPivotLimitGrowth;
        }
        if (outcome != Outcome::solved) problem_.potential = rounded_prices();
        problem_.phases += scaling_.phases();
        return outcome;
    }

  private:
    const Regions& regions() {
        if (!regions_) {
            regions_ = nested_regions(graph_.tail, graph_.head, problem_.enterable_arcs(),
                                      graph_.vertices(), control_);
        }
        return *regions_;
    }

    // Gives up at this many pivots a vertex, and then leaves the problem as it was.
    bool solve_regions(double pivot_limit) {
        const Regions& regions = this->regions();
        // The flow is feasible, so the artificial arcs are empty and may have any cost.
        const std::vector<Number> potential = rounded_prices();
        Basis<Number> basis(graph_.vertices());
        for (const Index v : regions.vertices) {
            basis.add(v, {SpanningTree<Number>::kRoot, kNone, Basis<Number>::kUnlimited, 0},
                      potential[v]);
        }
        NetworkSimplex<Number> simplex(problem_, std::move(basis), control_);
        simplex.add_arcs(regions.arcs);
        for (const auto [first, last] : regions.regions) {
            // The regions so far get their share of the pivots, and a little more against chance.
            const double share = (last + 1.0) / (simplex.arcs() + 1.0);
            control_.report("crossover", share);
            const double limit = pivot_limit * simplex.tree().size() * std::min(share + 0.1, 1.0);
            if (!simplex.optimise(first, last, {.pivots = limit})) return false;
        }
        simplex.store_potentials();
        simplex.store_flow();
        return true;
    }

    [[nodiscard]] std::vector<Number> rounded_prices() const {
        const double lowest = -static_cast<double>(problem_.path_limit);
        std::vector<Number> rounded;
        for (const double price : scaling_.prices())
            rounded.push_back(static_cast<Number>(std::max(price, lowest)));
        return rounded;
    }

    LinearFlow<Number>& problem_;
    Digraph<Number>& graph_;
    Control& control_;
    LinearCosts<Number> costs_;
    CostScaling<LinearCosts<Number>> scaling_;
    std::optional<Regions> regions_;
};

}  // namespace

template <class Number>
Outcome cost_scaling_with_crossover(LinearFlow<Number>& problem, Control& control) {
    return Crossover<Number>(problem, control).run();
}

template Outcome cost_scaling_with_crossover(LinearFlow<std::int64_t>&, Control&);
template Outcome cost_scaling_with_crossover(LinearFlow<Int128>&, Control&);

}  // namespace balloc
