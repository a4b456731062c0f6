#include "solvers/spans/span_graph.hpp"

#include "balloc/curves.hpp"
#include "core/check.hpp"

namespace balloc {
namespace {

// The nodes by audience and then by period, and where each audience begins among them.
std::pair<std::vector<Index>, std::vector<Index>> order_nodes(const Timetable& timetable,
                                                              Index audiences, Control& control) {
    std::vector<Index> start(audiences + 2), order(timetable.audience.size());
    for (const Index a : timetable.audience) ++start[a + 2];
    std::partial_sum(start.begin(), start.end(), start.begin());
    for (Index n = 0; n < count(order); ++n) order[start[timetable.audience[n] + 1]++] = n;
    start.pop_back();
    const auto period = [&](Index n) { return timetable.period[n]; };
    constexpr Index kTasks = 64;
    control.parallel(kTasks, [&](Index task) {
        const auto cut = [&](Offset k) { return static_cast<Index>(k * audiences / kTasks); };
        for (Index a = cut(task); a < cut(task + 1); ++a) {
            const std::span nodes(order.data() + start[a], order.data() + start[a + 1]);
            if (!std::ranges::is_sorted(nodes, {}, period))
                std::ranges::stable_sort(nodes, {}, period);
        }
    });
    return {std::move(order), std::move(start)};
}

// Finds the first slot of an audience that is in a given period or a later one.
class SlotFinder {
  public:
    // It makes a table over the periods, unless that would cost more than the `searches` do.
    void reset(View<Index> nodes, View<Index> period_of, Index searches) {
        periods_.clear(), table_.clear();
        for (const Index n : nodes) periods_.push_back(period_of[n]);
        constexpr Offset kEntriesPerSearch = 8;
        if (periods_.back() - periods_.front() > kEntriesPerSearch * searches) return;
        for (Index slot = 0; slot < count(periods_); ++slot)
            table_.resize(periods_[slot] - periods_.front() + 1, static_cast<std::uint16_t>(slot));
        table_.push_back(static_cast<std::uint16_t>(periods_.size()));
    }

    [[nodiscard]] std::uint16_t operator()(Index period) const {
        if (!table_.empty())
            return table_[std::clamp(period - periods_.front(), 0, count(table_) - 1)];
        const auto found = std::ranges::lower_bound(periods_, period);
        return static_cast<std::uint16_t>(found - periods_.begin());
    }

  private:
    std::vector<Index> periods_;
    std::vector<std::uint16_t> table_;
};

}  // namespace

Offset SpanGraph::edges(Index a) const {
    Offset total = 0;
    for (const Span& span : of(a)) total += span.size();
    return total;
}

Offset SpanGraph::edges() const {
    Offset total = 0;
    for (const Span& span : spans) total += span.size();
    return total;
}

SpanGraph joined(std::vector<SpanGraph>& parts, Index contracts) {
    SpanGraph whole;
    whole.contracts = contracts;
    std::size_t spans = 0;
    for (const SpanGraph& part : parts) spans += part.spans.size();
    whole.spans.reserve(spans);
    for (SpanGraph& part : parts) {
        const auto before = static_cast<Offset>(whole.spans.size());
        whole.spans.insert(whole.spans.end(), part.spans.begin(), part.spans.end());
        for (Index a = 0; a < part.audiences(); ++a) {
            whole.slot_start.push_back(whole.slots() + part.length(a));
            whole.span_start.push_back(before + part.span_start[a + 1]);
        }
        part = {};
    }
    return whole;
}

std::vector<Index> split_audiences(const SpanGraph& graph, Index most) {
    // A lane's array over the contracts must cost little beside its spans and slots.
    constexpr Offset kWorkPerContract = 16, kLeastWork = 1 << 14;
    const auto work_before = [&](Index a) { return graph.span_start[a] + graph.slot_start[a]; };
    const Offset work = work_before(graph.audiences());
    const Offset grain =
        std::max({work / most + 1, kWorkPerContract * graph.contracts, kLeastWork});
    std::vector<Index> cuts{0};
    for (Index a = 1; a < graph.audiences(); ++a) {
        if (work_before(a) - work_before(cuts.back()) >= grain) cuts.push_back(a);
    }
    cuts.push_back(graph.audiences());
    return cuts;
}

Layout::Layout(const Graph& accepts, const Timetable& timetable, Control& control) {
    const OwnedGraph transposed = transpose(accepts, control);
    const Graph by_audience = transposed.view();
    std::vector<Index> start;
    std::tie(node, start) = order_nodes(timetable, accepts.columns, control);
    const std::vector<Index> cuts = split_rows(by_audience, 256);
    std::vector<SpanGraph> parts(cuts.size() - 1);
    control.parallel(count(parts), [&](Index k) {
        SpanGraph& part = parts[k];
        part.spans.reserve(by_audience.start[cuts[k + 1]] - by_audience.start[cuts[k]]);
        SlotFinder slot_of;
        for (Index a = cuts[k]; a < cuts[k + 1]; ++a) {
            for (Index from = start[a]; from < start[a + 1];) {
                const Index size = std::min(kLongestAudience, start[a + 1] - from);
                const View<Index> contracts = by_audience.row(a);
                slot_of.reset(View<Index>(node).subspan(from, size), timetable.period,
                              count(contracts));
                for (const Index c : contracts) {
                    const Span span{c, slot_of(timetable.first[c]), slot_of(timetable.end[c])};
                    if (span.first < span.end) part.spans.push_back(span);
                }
                part.end_audience(size);
                from += size;
                control.tick(count(contracts) + size);
            }
        }
    });
    graph = joined(parts, accepts.rows());
    BALLOC_CHECK(graph.slots() == count(node));
}

std::vector<double> Layout::by_contract(View<double> by_node, Control& control) const {
    const std::vector<Index> cuts = split_audiences(graph);
    std::vector<std::vector<double>> lanes(cuts.size() - 1);
    control.parallel(count(lanes), [&](Index k) {
        lanes[k].resize(graph.contracts);
        // Running totals in two floats, whose differences keep about 100 bits.
        std::vector<DoubleDouble> before(kLongestAudience + 1);
        for (Index a = cuts[k]; a < cuts[k + 1]; ++a) {
            const Index* nodes = node.data() + graph.slot_start[a];
            for (Index t = 0; t < graph.length(a); ++t)
                before[t + 1] = before[t].plus(by_node[nodes[t]]);
            const double doubtful = 0x1p-48 * std::abs(before[graph.length(a)].high);
            for (const Span& span : graph.of(a)) {
                double sum = before[span.end].minus(before[span.first]);
                if (!(std::abs(sum) >= doubtful))
                    sum = sum_of(span.size(),
                                 [&](Index i) { return by_node[nodes[span.first + i]]; });
                lanes[k][span.contract] += sum;
            }
            control.tick(count(graph.of(a)) + graph.length(a));
        }
    });
    for (Index k = 1; k < count(lanes); ++k) {
        for (Index c = 0; c < graph.contracts; ++c) lanes[0][c] += lanes[k][c];
    }
    return std::move(lanes[0]);
}

std::vector<double> Layout::by_node(View<double> by_contract, Control& control) const {
    const std::vector<Index> cuts = split_audiences(graph);
    std::vector<double> totals(node.size());
    control.parallel(count(cuts) - 1, [&](Index k) {
        std::vector<DoubleDouble> change;
        std::vector<Index> arrivals;
        for (Index a = cuts[k]; a < cuts[k + 1]; ++a) {
            change.assign(graph.length(a) + 1, {}), arrivals.assign(graph.length(a) + 1, 0);
            for (const auto [c, first, end] : graph.of(a)) {
                if (by_contract[c] == 0) continue;
                change[first] = change[first].plus(by_contract[c]), ++arrivals[first];
                change[end] = change[end].plus(-by_contract[c]), --arrivals[end];
            }
            DoubleDouble total;
            for (Index t = 0, running = 0; t < graph.length(a); ++t) {
                running += arrivals[t];
                total =
                    running > 0 ? total.plus(change[t].high).plus(change[t].low) : DoubleDouble{};
                totals[node[graph.slot_start[a] + t]] = total.high;
            }
            control.tick(count(graph.of(a)) + graph.length(a));
        }
    });
    return totals;
}

RunsByContract runs_by_contract(const SpanGraph& graph, Control& control) {
    RunsByContract rows{std::vector<Offset>(graph.contracts + 2), Buffer<Run>(graph.spans.size())};
    for (const Span& span : graph.spans) ++rows.start[span.contract + 2];
    std::partial_sum(rows.start.begin(), rows.start.end(), rows.start.begin());
    for (Index a = 0; a < graph.audiences(); ++a) {
        const Index base = graph.slot_start[a];
        for (const auto [c, first, end] : graph.of(a))
            rows.runs[rows.start[c + 1]++] = {base + first, base + end};
        control.tick(count(graph.of(a)));
    }
    rows.start.pop_back();
    return rows;
}

std::vector<Index> split_blocks(const SpanGraph& graph, Offset size) {
    std::vector<Index> cuts{0};
    Offset held = 0;
    for (Index a = 0; a < graph.audiences(); ++a) {
        held += graph.edges(a) + graph.length(a);
        if (held < size && a + 1 < graph.audiences()) continue;
        cuts.push_back(a + 1);
        held = 0;
    }
    return cuts;
}

SpanGraph only_slots(const SpanGraph& graph, const std::vector<bool>& chosen) {
    SpanGraph part;
    part.contracts = graph.contracts;
    std::vector<std::uint16_t> before(kLongestAudience + 1);
    for (Index a = 0; a < graph.audiences(); ++a) {
        for (Index t = 0; t < graph.length(a); ++t)
            before[t + 1] = before[t] + static_cast<int>(chosen[graph.slot_start[a] + t]);
        if (before[graph.length(a)] == 0) continue;
        for (const auto [c, first, end] : graph.of(a)) {
            if (before[first] < before[end]) part.spans.push_back({c, before[first], before[end]});
        }
        part.end_audience(before[graph.length(a)]);
    }
    return part;
}

OwnedGraph list_slots(const SpanGraph& graph, Index first, Index end) {
    const Index origin = graph.slot_start[first];
    OwnedGraph edges{std::vector<Offset>(graph.contracts + 2), {}, graph.slot_start[end] - origin};
    for (Index a = first; a < end; ++a) {
        for (const Span& span : graph.of(a)) edges.start[span.contract + 2] += span.size();
    }
    std::partial_sum(edges.start.begin(), edges.start.end(), edges.start.begin());
    edges.column.resize(edges.start.back());
    for (Index a = first; a < end; ++a) {
        for (const Span& span : graph.of(a)) {
            Index* out = edges.column.data() + edges.start[span.contract + 1];
            std::iota(out, out + span.size(), graph.slot_start[a] - origin + span.first);
            edges.start[span.contract + 1] += span.size();
        }
    }
    edges.start.pop_back();
    return edges;
}

// Taking the nodes in order leaves every row sorted.
OwnedGraph list_edges(const Graph& accepts, const Timetable& timetable, View<Offset> degree,
                      Control& control) {
    const OwnedGraph transposed = transpose(accepts, control);
    const Graph by_audience = transposed.view();
    OwnedGraph edges{std::vector<Offset>(degree.size() + 1), {}, count(timetable.audience)};
    std::partial_sum(degree.begin(), degree.end(), edges.start.begin() + 1);
    edges.column.resize(edges.start.back());
    std::vector<Offset> next(edges.start);
    std::vector<Index> running(degree.size() + 1);
    for (Index n = 0; n < edges.columns; ++n) {
        const View<Index> contracts = by_audience.row(timetable.audience[n]);
        const Index period = timetable.period[n];
        Index size = 0;
        for (const Index c : contracts) {
            running[size] = c;
            size += static_cast<Index>(timetable.first[c] <= period) &
                    static_cast<Index>(period < timetable.end[c]);
        }
        for (Index i = 0; i < size; ++i) edges.column[next[running[i]]++] = n;
        control.tick(count(contracts));
    }
    return edges;
}

}  // namespace balloc
