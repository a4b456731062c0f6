// Who may use which node, without a list of the edges.
//
// Nodes are laid out in slots, by audience and then by period. The nodes that a contract may use of
// one audience are then a span of slots, since its flight is a range of periods. So the graph takes
// one span for each pair of a contract and an audience, however many periods there are.
#pragma once

#include <cstdint>

#include "core/graph.hpp"

namespace balloc {

// The most slots of an audience. A longer one is laid out as several, so that positions fit in 16
// bits and a sweep's arrays in the cache.
inline constexpr Index kLongestAudience = 4096;

// The slots from `first` to before `end`, counted from the audience's first slot. Never empty.
struct Span {
    Index contract;
    std::uint16_t first, end;

    [[nodiscard]] Index size() const { return end - first; }
};

struct SpanGraph {
    Index contracts = 0;
    std::vector<Index> slot_start{0};   // by audience
    std::vector<Offset> span_start{0};  // by audience
    Buffer<Span> spans;

    [[nodiscard]] Index audiences() const { return count(slot_start) - 1; }
    [[nodiscard]] Index slots() const { return slot_start.back(); }
    [[nodiscard]] Index length(Index a) const { return slot_start[a + 1] - slot_start[a]; }
    [[nodiscard]] View<Span> of(Index a) const {
        return {spans.data() + span_start[a], spans.data() + span_start[a + 1]};
    }
    [[nodiscard]] std::span<Span> of(Index a) {
        return {spans.data() + span_start[a], spans.data() + span_start[a + 1]};
    }
    [[nodiscard]] Offset edges() const;
    [[nodiscard]] Offset edges(Index a) const;

    // Closes an audience of so many slots, whose spans have been pushed.
    void end_audience(Index size) {
        slot_start.push_back(slots() + size);
        span_start.push_back(static_cast<Offset>(spans.size()));
    }
};

// The audiences of all parts in order. It frees each part once it is copied.
[[nodiscard]] SpanGraph joined(std::vector<SpanGraph>& parts, Index contracts);

// Cuts the audiences into lanes: runs so long that each can afford an array over the contracts.
// The cuts do not depend on the number of threads.
[[nodiscard]] std::vector<Index> split_audiences(const SpanGraph& graph, Index most = 64);

// A problem's nodes and flights. A contract may use the periods from `first` to before `end`.
struct Timetable {
    View<Index> audience, period;  // by node
    View<Index> first, end;        // by contract
};

// The consecutive slots from `first` to before `end`.
struct Run {
    Index first, end;
};

// Each contract's slots, as runs that rise.
struct RunsByContract {
    std::vector<Offset> start;
    Buffer<Run> runs;

    [[nodiscard]] View<Run> of(Index c) const {
        return {runs.data() + start[c], runs.data() + start[c + 1]};
    }
};

// A problem's graph, and the node in each of its slots.
struct Layout {
    // `accepts` has a row per contract and a column per audience.
    Layout(const Graph& accepts, const Timetable& timetable, Control& control);

    // For each contract, the sum over its nodes of values that are not negative. A small sum
    // keeps its digits beside large neighbours.
    [[nodiscard]] std::vector<double> by_contract(View<double> by_node, Control& control) const;
    // For each node, the sum over its contracts.
    [[nodiscard]] std::vector<double> by_node(View<double> by_contract, Control& control) const;

    SpanGraph graph;
    std::vector<Index> node;  // by slot
};

[[nodiscard]] RunsByContract runs_by_contract(const SpanGraph& graph, Control& control);

// Where to cut the audiences into blocks of about so many edges and slots.
[[nodiscard]] std::vector<Index> split_blocks(const SpanGraph& graph, Offset size);

// The graph of the chosen slots alone, which keep their order.
[[nodiscard]] SpanGraph only_slots(const SpanGraph& graph, const std::vector<bool>& chosen);

// The edges of the audiences from `first` to before `end`. Column 0 is their first slot.
[[nodiscard]] OwnedGraph list_slots(const SpanGraph& graph, Index first, Index end);

// All edges, with a column for each node. `degree` is each contract's number of nodes.
[[nodiscard]] OwnedGraph list_edges(const Graph& accepts, const Timetable& timetable,
                                    View<Offset> degree, Control& control);

}  // namespace balloc
