#include "solvers/allocate/sorted_market.hpp"

#include <algorithm>

namespace balloc {
namespace {

constexpr Index kCachedNodes = 1 << 15;  // fewer fit in a megabyte of cache
// A row that has this share of the nodes is a walk through them already.
constexpr Index kNodesPerLongRow = 16;
// Rows are local if each of their runs of this many numbers holds at least so many of their nodes.
constexpr Index kRun = 64;
constexpr double kLocalPerRun = 2;

// How many of a row's nodes share a run, on average over a sample of the rows.
template <class Number>
double nodes_per_run(const Graph& graph, Number number) {
    constexpr Index kSampledRows = 256;
    std::vector<Index> last_row(graph.columns / kRun + 1, kNone);
    double edges = 0, runs = 0;
    for (Index c = 0; c < graph.rows(); c += graph.rows() / kSampledRows + 1) {
        for (const Index n : graph.row(c))
            runs += std::exchange(last_row[number(n) / kRun], c) != c;
        edges += graph.degree(c);
    }
    return runs > 0 ? edges / runs : 0.0;
}

// Each node's rank by its first edge. Short rows go first, since their nodes have most in common.
std::vector<Index> by_first_edge(const Graph& graph, Control& control) {
    std::vector<Index> number(graph.columns, kNone);
    Index next = 0;
    const Offset long_row = 2 * graph.edges() / graph.rows();
    for (const bool is_long : {false, true}) {
        for (Index c = 0; c < graph.rows(); ++c) {
            if ((graph.degree(c) > long_row) != is_long) continue;
            for (const Index n : graph.row(c)) {
                if (number[n] == kNone) number[n] = next++;
            }
            control.tick(graph.degree(c));
        }
    }
    for (Index& place : number) place = place == kNone ? next++ : place;
    return number;
}

// The contracts in the order of their middle nodes.
std::vector<Index> by_middle_node(const Graph& graph, View<Index> number, Control& control) {
    OwnedGraph middles;
    middles.columns = graph.columns;
    for (Index c = 0; c < graph.rows(); ++c) {
        const Index middle = graph.degree(c) > 0 ? graph.row(c)[graph.degree(c) / 2] : 0;
        middles.column.push_back(number.empty() ? middle : number[middle]);
        middles.end_row();
    }
    const OwnedGraph by_middle = transpose(middles.view(), control);
    return {by_middle.column.begin(), by_middle.column.end()};
}

}  // namespace

SortedMarket::SortedMarket(const Market& market, Control& control) : market_(market) {
    const Graph& graph = market.graph;
    if (graph.columns < kCachedNodes ||
        graph.edges() / graph.columns >= graph.rows() / kNodesPerLongRow)
        return;
    const double present = nodes_per_run(graph, [](Index n) { return n; });
    std::vector<Index> number;
    if (present < kLocalPerRun) {
        number = by_first_edge(graph, control);
        const double after = nodes_per_run(graph, [&](Index n) { return number[n]; });
        if (after < kLocalPerRun * present) return;
        nodes.order.resize(number.size());
        for (Index n = 0; n < graph.columns; ++n) nodes.order[number[n]] = n;
    }
    contracts.order = by_middle_node(graph, number, control);
    copy_edges(number, control);
    // Two transpositions sort each row.
    for (int k = 0; k < 2 && !number.empty(); ++k) transpose_edges(control);
    market_.graph = graph_.view(), market_.value = value_;
    copy_vertices();
}

void SortedMarket::copy_edges(View<Index> number, Control& control) {
    const Graph& graph = market_.graph;
    graph_.columns = graph.columns;
    graph_.column.resize(graph.edges());
    value_.resize(market_.value.size());
    for (const Index c : contracts.order)
        graph_.start.push_back(graph_.start.back() + graph.degree(c));
    for_rows(graph_.view(), control, [&](Index first, Index end) {
        for (Index k = first; k < end; ++k) {
            const Index c = contracts.order[k];
            std::ranges::transform(graph.row(c), graph_.column.begin() + graph_.start[k],
                                   [&](Index n) { return number.empty() ? n : number[n]; });
            if (value_.empty()) continue;
            std::ranges::copy(market_.value.subspan(graph.start[c], graph.degree(c)),
                              value_.begin() + graph_.start[k]);
        }
    });
}

void SortedMarket::transpose_edges(Control& control) {
    OwnedGraph graph;
    Buffer<double> value(value_.size());
    transpose_into(graph, graph_.view(), control, [&](Offset from, Offset to) {
        if (!value.empty()) value[to] = value_[from];
    });
    graph_ = std::move(graph), value_ = std::move(value);
}

void SortedMarket::copy_vertices() {
    Market& m = market_;
    for (View<double>* values :
         {&m.demand, &m.ideal_share, &m.unit, &m.shortfall_cost, &m.frequency_cap})
        *values = by_vertex_.emplace_back(contracts.sorted(*values));
    if (nodes.order.empty()) return;
    for (View<double>* values : {&m.supply, &m.ideal_fill, &m.spot_price, &m.users})
        *values = by_vertex_.emplace_back(nodes.sorted(*values));
    m.merged_nodes = merged_nodes_ = nodes.sorted(m.merged_nodes);
}

}  // namespace balloc
