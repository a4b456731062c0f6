#include "solvers/balance/exact.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "solvers/maxflow/bipartite_flow.hpp"

namespace balloc {
namespace {

struct Part {
    OwnedGraph graph;
    std::vector<Index> clients, servers;
};

// The clients on one side of a cut, with the servers on that side that any of them can use.
Part side_of(const Graph& graph, const Part& whole, const std::vector<bool>& client_above,
             const std::vector<bool>& server_above, bool above) {
    Part part;
    std::vector<Index> place(graph.columns, kNone);
    for (Index s = 0; s < graph.columns; ++s) {
        if (server_above[s] != above) continue;
        place[s] = part.graph.columns++;
        part.servers.push_back(whole.servers[s]);
    }
    part.graph.column.resize(graph.edges() + 1);
    Index* out = part.graph.column.data();
    for (Index c = 0; c < graph.rows(); ++c) {
        if (client_above[c] != above) continue;
        for (const Index s : graph.row(c)) out += static_cast<Index>((*out = place[s]) != kNone);
        part.graph.start.push_back(out - part.graph.column.data());
        part.clients.push_back(whole.clients[c]);
    }
    part.graph.column.resize(part.graph.start.back());
    if (2 * part.graph.column.size() < part.graph.column.capacity())
        part.graph.column.shrink_to_fit();
    return part;
}

// Solves the part, or else leaves its two sides in `parts`.
void solve_or_split(const Graph& graph, const Part& part, View<double> weight,
                    std::vector<Part>& parts, std::vector<Portion>& portions, Control& control) {
    std::vector<double> demand(graph.rows(), 1.0);
    for (Index c = 0; c < graph.rows() && !weight.empty(); ++c) demand[c] = weight[part.clients[c]];
    const double average = sum_of(graph.rows(), [&](Index c) { return demand[c]; }) / graph.columns;
    const double limit = weight.empty() ? std::floor(average) : average * (1 + 0x1p-40);
    BipartiteFlow flow(graph, demand, std::vector<double>(graph.columns, limit));
    flow.augment(control);
    bool full = weight.empty();
    for (Index s = 0; s < graph.columns; ++s) full &= flow.room(s) == 0;
    if (full) {
        for (Index s = 0; s < graph.columns; ++s) flow.set_supply(s, limit + 1);
        flow.augment(control);
    }
    BipartiteFlow::Cut cut = flow.cut(control);
    if (cut.contracts.empty() || count(cut.nodes) == graph.columns) {
        for (Index s = 0; s < graph.columns; ++s) {
            for (const auto& [c, amount] : flow.shares(s)) {
                if (amount > 0) portions.push_back({part.clients[c], part.servers[s], amount});
            }
        }
        return;
    }
    // The cut splits the servers, so each side is a smaller problem.
    BALLOC_CHECK(!cut.nodes.empty());
    std::vector<bool> client_above(graph.rows()), server_above(graph.columns);
    for (const Index c : cut.contracts) client_above[c] = true;
    for (const Index s : cut.nodes) server_above[s] = true;
    for (const bool above : {false, true})
        parts.push_back(side_of(graph, part, client_above, server_above, above));
}

}  // namespace

std::vector<Portion> level_loads(const Graph& graph, View<double> weight, Control& control) {
    Part whole{{}, std::vector<Index>(graph.rows()), std::vector<Index>(graph.columns)};
    std::iota(whole.clients.begin(), whole.clients.end(), 0);
    std::iota(whole.servers.begin(), whole.servers.end(), 0);
    std::vector<Portion> portions;
    std::vector<Part> parts;
    if (graph.rows() > 0) solve_or_split(graph, whole, weight, parts, portions, control);
    // The parts of one generation share nothing.
    while (!parts.empty()) {
        control.report("levels", static_cast<double>(portions.size()) / graph.rows());
        std::vector<std::vector<Part>> children(parts.size());
        std::vector<std::vector<Portion>> found(parts.size());
        control.parallel(count(parts), [&](Index k) {
            const Part part = std::move(parts[k]);
            if (!part.clients.empty())
                solve_or_split(part.graph.view(), part, weight, children[k], found[k], control);
        });
        parts.clear();
        for (auto& list : children) std::ranges::move(list, std::back_inserter(parts));
        for (const auto& list : found) portions.insert(portions.end(), list.begin(), list.end());
    }
    return portions;
}

std::vector<Index> round_portions(const Graph& graph, View<double> weight, View<Portion> portions,
                                  Control& control) {
    std::vector<Index> server(graph.rows()), times(graph.rows());
    std::vector<double> total(graph.rows());
    for (Index c = 0; c < graph.rows(); ++c) server[c] = graph.row(c)[0];
    for (const auto& [c, s, amount] : portions) server[c] = s, ++times[c], total[c] += amount;
    std::vector<Portion> split;
    std::ranges::copy_if(portions, std::back_inserter(split),
                         [&](const Portion& portion) { return times[portion.client] > 1; });
    std::ranges::stable_sort(split, {}, [&](const Portion& portion) {
        return std::pair{portion.server, -weight[portion.client]};
    });

    // Each server's split clients, heaviest first, fill slots of one whole client each.
    OwnedGraph slots;
    slots.columns = graph.rows();
    std::vector<Index> owner;
    double room = 0;
    for (const auto& [c, s, amount] : split) {
        const bool same = !owner.empty() && owner.back() == s;
        if (same) slots.column.push_back(c);
        if (same && (room -= amount / total[c]) >= 0) continue;
        if (!owner.empty()) slots.end_row();
        owner.push_back(s);
        slots.column.push_back(c);
        room = same ? room + 1 : 1 - amount / total[c];
    }
    if (!owner.empty()) slots.end_row();
    BipartiteFlow matching(slots.view(), std::vector<double>(owner.size(), 1.0),
                           std::vector<double>(graph.rows(), 1.0));
    matching.augment(control);
    for (Index c = 0; c < graph.rows(); ++c) {
        for (const auto& [slot, amount] : matching.shares(c)) {
            if (amount > 0) server[c] = owner[slot];
        }
    }
    return server;
}

void improve(const Graph& graph, View<double> weight, std::span<Index> server, Control& control) {
    std::vector<double> load(graph.columns);
    for (Index c = 0; c < graph.rows(); ++c) load[server[c]] += weight[c];
    bool moved = true;
    for (int sweep = 0; moved && sweep < 100 && !control.stopped(); ++sweep) {
        moved = false;
        for (Index c = 0; c < graph.rows(); ++c) {
            const Index best = std::ranges::min(graph.row(c), {}, [&](Index s) { return load[s]; });
            control.tick(graph.degree(c));
            if (weight[c] == 0 || load[best] + weight[c] >= load[server[c]] * (1 - 0x1p-40))
                continue;
            load[std::exchange(server[c], best)] -= weight[c];
            load[best] += weight[c];
            moved = true;
        }
    }
}

}  // namespace balloc
