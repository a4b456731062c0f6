#include "solvers/allocate/allocation_flow.hpp"

#include "solvers/maxflow/max_flow.hpp"
#include "solvers/mincost/convex_costs.hpp"

namespace balloc {
namespace {

using ArcCost = ConvexCosts::Curve;

constexpr double kRoom = 1 + 0x1p-40, kDigits = 1e-9;
constexpr double kSteepest = 0x1p600;  // keeps marginal costs finite at any flow

// The vertices are the contracts, the nodes and the sink.
class AllocationFlow {
  public:
    AllocationFlow(const Market& market, Control& control) : market_(market), control_(control) {
        const Offset vertices = Offset{market.graph.rows()} + market.graph.columns + 1;
        if (market.graph.edges() + vertices > kMostArcs) {
            throw std::overflow_error("the flow methods take a billion edges at most");
        }
        graph_.supply.resize(vertices, 0);
        costs.curves.reserve(market.graph.edges() + vertices);
        double largest = 0;
        for (const double demand : market.demand) largest = std::max(largest, demand);
        // The capacities at one vertex add up to less than 2^30 demands.
        shift_ = largest > 0 ? 88 - std::ilogb(largest) : 0;
    }

    ConvexCosts costs;

    // curve(contract, ideal, the same in fixed point) gives an edge's cost, and size(contract,
    // ideal) the marginal cost of a fair move away from the ideal.
    template <class MakeCurve, class Size>
    std::vector<double> prices(MakeCurve curve, Size size) {
        const Index rows = market_.graph.rows(), columns = market_.graph.columns,
                    sink = rows + columns;
        std::vector<Int128> load(columns, 0);
        double least = kInfinity, largest = 0;
        for (Index c = 0; c < rows; ++c) {
            if (market_.graph.degree(c) == 0) continue;
            const Int128 demand = fixed(market_.demand[c]);
            graph_.supply[c] = demand;
            graph_.supply[sink] -= demand;
            for (const Index v : market_.graph.row(c)) {
                const double ideal = market_.ideal(c, v);
                const Int128 flow = std::min(fixed(ideal), demand);
                // An edge has no bound of its own that could take the price from its node.
                add(c, rows + v, std::min(demand, fixed(market_.supply[v])) * 2 + 2, flow,
                    curve(c, ideal, std::max(static_cast<double>(flow), 1.0)));
                load[v] += flow;
                if (const double magnitude = std::min(size(c, ideal), kSteepest); magnitude > 0) {
                    least = std::min(least, magnitude);
                    largest = std::max(largest, magnitude);
                }
            }
            if (market_.shortfall_cost[c] < kInfinity) {
                add(c, sink, demand * 2, 0,
                    {.cost = std::min(market_.shortfall_cost[c], kSteepest)});
            }
            control_.tick(market_.graph.degree(c));
        }
        for (Index v = 0; v < columns; ++v) {
            const Int128 room = fixed(market_.supply[v] * kRoom) + 1;
            add(rows + v, sink, room, std::min(load[v], room), {});
        }
        if (largest == 0) least = largest = 1;

        const std::vector<double> price = solve(largest / 4, std::max(least * kDigits, 1e-290));
        std::vector<double> result(columns);
        for (Index v = 0; v < columns; ++v) {
            const Index e = graph_.arcs() - columns + v;
            const bool full = graph_.flow[e] == graph_.capacity[e];
            result[v] = full ? std::max(price[sink] - price[rows + v], 0.0) : 0.0;
        }
        return result;
    }

  private:
    [[nodiscard]] Int128 fixed(double amount) const {
        return static_cast<Int128>(std::min(std::ldexp(amount, shift_), 0x1p120));
    }

    void add(Index tail, Index head, Int128 capacity, Int128 flow, const ArcCost& curve) {
        graph_.tail.push_back(tail);
        graph_.head.push_back(head);
        graph_.capacity.push_back(capacity);
        graph_.flow.push_back(flow);
        costs.curves.push_back(curve);
    }

    std::vector<double> solve(double first, double last) {
        ConvexSolution found = scale_convex_costs(graph_, costs, first, last, control_);
        if (found.outcome != Outcome::infeasible) return std::move(found.price);
        std::vector<Int128> excess = graph_.excess();
        MaxFlow<Int128>(graph_, control_).route(excess);
        for (Index v = 0; v < graph_.vertices(); ++v) graph_.supply[v] -= excess[v];
        return scale_convex_costs(graph_, costs, first, last, control_).price;
    }

    const Market& market_;
    Control& control_;
    Digraph<Int128> graph_;
    int shift_;
};

}  // namespace

std::vector<double> piecewise_flow_prices(const Market& market, const Pieces& pieces,
                                          Control& control) {
    AllocationFlow flow(market, control);
    double steepest = 0;
    for (Index k = 0; k < pieces.count; ++k) {
        flow.costs.pieces.push_back({pieces.breaks[k + 1], pieces.slopes[k]});
        steepest = std::max(steepest, std::abs(pieces.slopes[k]));
    }
    return flow.prices(
        [&](Index c, double /*ideal*/, double width) {
            const double height = std::min(market.unit[c], kSteepest / std::max(steepest, 1.0));
            return ArcCost{.width = width, .height = height, .first = 1, .last = pieces.count};
        },
        [&](Index c, double /*ideal*/) { return market.unit[c] * steepest; });
}

std::vector<double> quadratic_flow_prices(const Market& market, bool relative, Control& control) {
    // The marginal cost rises from minus this when the edge is empty to zero at the ideal.
    const auto size = [&](Index c, double ideal) {
        return std::min(2 * market.unit[c] * (relative ? 1 : ideal), kSteepest);
    };
    const auto curve = [&](Index c, double ideal, double width) {
        return ArcCost{.cost = -size(c, ideal), .curvature = size(c, ideal) / width};
    };
    return AllocationFlow(market, control).prices(curve, size);
}

}  // namespace balloc
