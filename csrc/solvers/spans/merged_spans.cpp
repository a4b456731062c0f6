#include "solvers/spans/merged_spans.hpp"

namespace balloc {
namespace {

// Appends one audience to `part`, and gives its nodes their slots in that part.
class AudienceMerger {
  public:
    AudienceMerger(const Layout& layout, const Market& market, bool may_merge)
        : layout_(layout), market_(market), may_merge_(may_merge) {}

    void operator()(Index a, SpanGraph& part, std::span<Index> slot_of) {
        const Index length = layout_.graph.length(a);
        const Index* node = layout_.node.data() + layout_.graph.slot_start[a];
        arrivals_.assign(length + 1, 0), is_boundary_.assign(length + 1, 0),
            before_.resize(length + 1);
        for (const auto [c, first, end] : layout_.graph.of(a)) {
            if (market_.ideal_share[c] == 0) continue;
            ++arrivals_[first], --arrivals_[end];
            is_boundary_[first] = is_boundary_[end] = 1;
        }
        Index size = 0, running = 0, open = kNone;  // `open` is a node of the last slot
        for (Index t = 0; t < length; ++t) {
            before_[t] = static_cast<std::uint16_t>(size);
            running += arrivals_[t];
            if (is_boundary_[t] != 0) open = kNone;
            if (running == 0 || market_.supply[node[t]] == 0) continue;
            if (open == kNone || !are_alike(open, node[t])) open = node[t], ++size;
            slot_of[node[t]] = part.slots() + size - 1;
        }
        if (size == 0) return;
        before_[length] = static_cast<std::uint16_t>(size);
        for (const auto [c, first, end] : layout_.graph.of(a)) {
            if (market_.ideal_share[c] > 0 && before_[first] < before_[end])
                part.spans.push_back({c, before_[first], before_[end]});
        }
        part.end_audience(size);
    }

  private:
    [[nodiscard]] bool are_alike(Index m, Index n) const {
        const auto reach = [&](Index k) { return market_.users[k] / market_.supply[k]; };
        return may_merge_ && market_.spot(m) == market_.spot(n) &&
               (market_.frequency_cap.empty() || reach(m) == reach(n));
    }

    const Layout& layout_;
    const Market& market_;
    bool may_merge_;
    std::vector<Index> arrivals_;
    std::vector<std::uint8_t> is_boundary_;
    std::vector<std::uint16_t> before_;
};

}  // namespace

MergedSpans::MergedSpans(const Layout& layout, const Market& market, bool may_merge,
                         Control& control)
    : slot_of_(layout.node.size(), kNone), market_(market) {
    const SpanGraph& whole = layout.graph;
    const std::vector<Index> cuts = split_audiences(whole);
    std::vector<SpanGraph> parts(cuts.size() - 1);
    control.parallel(count(parts), [&](Index k) {
        parts[k].spans.reserve(whole.span_start[cuts[k + 1]] - whole.span_start[cuts[k]]);
        AudienceMerger merge(layout, market, may_merge);
        for (Index a = cuts[k]; a < cuts[k + 1]; ++a) merge(a, parts[k], slot_of_);
    });
    std::vector<Index> origin{0};
    for (const SpanGraph& part : parts) origin.push_back(origin.back() + part.slots());
    graph = joined(parts, whole.contracts);

    const bool has_spot = !market.spot_price.empty(), capped = !market.frequency_cap.empty();
    size_.resize(graph.slots()), supply_.resize(graph.slots()), ideal_fill_.resize(graph.slots());
    spot_price_.resize(has_spot ? graph.slots() : 0), users_.resize(capped ? graph.slots() : 0);
    control.parallel(count(parts), [&](Index k) {
        for (Index t = whole.slot_start[cuts[k]]; t < whole.slot_start[cuts[k + 1]]; ++t) {
            const Index n = layout.node[t];
            if (slot_of_[n] == kNone) continue;
            const Index slot = slot_of_[n] += origin[k];
            ++size_[slot], supply_[slot] += market.supply[n];
            ideal_fill_[slot] = market.ideal_fill[n];
            if (has_spot) spot_price_[slot] = market.spot_price[n];
            if (capped) users_[slot] += market.users[n];
        }
    });
    market_.supply = supply_, market_.ideal_fill = ideal_fill_, market_.merged_nodes = size_;
    market_.spot_price = spot_price_, market_.users = users_;
}

}  // namespace balloc
