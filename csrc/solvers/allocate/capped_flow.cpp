#include "solvers/allocate/capped_flow.hpp"

#include "balloc/plan.hpp"
#include "solvers/maxflow/max_flow.hpp"
#include "solvers/maxflow/numbers.hpp"

namespace balloc {
namespace {

// The capacities of kMostArcs arcs, each up to twice the total demand, must add up within 127 bits.
constexpr int kBits = 90;

}  // namespace

CappedFlow capped_flow(const Graph& graph, View<double> supply, View<double> demand,
                       View<double> frequency_cap, View<double> users, Control& control) {
    if (graph.edges() > kMostArcs) throw std::overflow_error("too many edges for frequency caps");
    const Index contracts = graph.rows();
    const auto edges = static_cast<Index>(graph.edges());
    const double total = sum_of(contracts, [&](Index c) { return demand[c]; });
    CappedFlow found;
    found.amount.assign(edges, 0.0);
    if (total == 0) return found;

    const int shift = kBits - 1 - std::ilogb(total);
    const double scale = std::ldexp(1.0, shift);
    // No flow fills a limit of twice the total, so that stands for any larger one.
    const auto whole = [](double units) { return Numbers(View<double>(&units, 1), 0)[0]; };
    const auto limit = [&](double amount) {
        return whole(std::ceil(std::min(amount, 2 * total) * scale));
    };

    Digraph<Int128> network;
    network.tail.resize(edges), network.head.resize(edges), network.capacity.resize(edges);
    network.flow.assign(edges, Int128{0});
    for (const double amount : demand) network.supply.push_back(whole(std::floor(amount * scale)));
    for (const double amount : supply) network.supply.push_back(-limit(amount));
    // A greedy start leaves little to route.
    std::vector<Int128> excess = network.supply;
    for (Index c = 0; c < contracts; ++c) {
        for (Offset e = graph.start[c]; e < graph.start[c + 1]; ++e) {
            const Index n = graph.column[e], head = contracts + n;
            network.tail[e] = c, network.head[e] = head;
            network.capacity[e] = limit(edge_limit(frequency_cap[c], users[n]));
            network.flow[e] = std::min({network.capacity[e], excess[c], -excess[head]});
            excess[c] -= network.flow[e], excess[head] += network.flow[e];
        }
        control.tick(graph.degree(c));
    }
    if (std::ranges::any_of(excess, [](Int128 left) { return left > 0; })) {
        MaxFlow<Int128> flow(network, control);
        flow.route(excess);
        for (const Index v : flow.cut(excess)) {
            if (v < contracts) {
                found.contracts.push_back(v);
            } else {
                found.nodes.push_back(v - contracts);
            }
        }
    }
    const Numbers units(View<double>{}, shift);
    for (Index e = 0; e < edges; ++e) found.amount[e] = units.to_real(network.flow[e]);
    return found;
}

}  // namespace balloc
