#include "solvers/maxflow/max_flow.hpp"

#include <algorithm>
#include <numeric>

#include "core/check.hpp"
#include "core/cpu.hpp"
#include "core/int128.hpp"

namespace balloc {
namespace {

// In a matching the labels go stale well within the work of one pass over the arcs. The work
// between restarts grows by a share each time, which bounds their number by a logarithm.
constexpr Offset kRestartsPerPass = 3, kRestartSlowing = 8;

}  // namespace

template <class Flow>
MaxFlow<Flow>::MaxFlow(Digraph<Flow>& graph, Control& control)
    : graph_(graph),
      control_(control),
      unreachable_(graph.vertices()),
      start_(graph.vertices() + 2),
      arcs_(2 * graph.arcs()),
      backward_(graph.arcs()) {
    for (Index e = 0; e < graph.arcs(); ++e) {
        ++start_[graph.tail[e] + 2];
        ++start_[graph.head[e] + 2];
    }
    std::partial_sum(start_.begin(), start_.end(), start_.begin());
    for (Index e = 0; e < graph.arcs(); ++e) {
        const Index tail = graph.tail[e], head = graph.head[e];
        const std::uint32_t forward = start_[tail + 1]++, backward = start_[head + 1]++;
        const Flow flow = graph.flow[e], room = tail == head ? 0 : graph.capacity[e] - flow;
        arcs_[forward] = {head, backward, flow > 0, room};
        arcs_[backward] = {tail, forward, room > 0, flow};
        backward_[e] = backward;
        if (e % kArcsPerPoll == 0) control.poll();
    }
}

template <class Flow>
bool MaxFlow<Flow>::route(std::vector<Flow>& excess, bool may_stop) {
    excess_ = excess;
    restart();
    const bool matching = is_matching();
    const Offset pass = count(arcs_) + kVertexWork * graph_.vertices();
    Offset between_restarts = pass / kRestartsPerPass, since_restart = 0;
    while (highest_ >= 0 && !(may_stop && control_.stopped())) {
        if (first_root_[highest_] == kNone) {
            --highest_;
            continue;
        }
        while (first_root_[lowest_] == kNone) ++lowest_;
        const Index label = matching ? lowest_ : highest_, root = first_root_[label];
        first_root_[label] = next_root_[root];
        // The gap rule: no path leads down past a label that no vertex holds.
        if (label > 0 && with_label_[label - 1] == 0) {
            abandon_tree(root);
        } else {
            process_root(root);
        }
        since_restart += work_;
        control_.tick(std::exchange(work_, 0));
        if (!matching || since_restart <= between_restarts) continue;
        restart();
        since_restart = 0;
        between_restarts += between_restarts / kRestartSlowing + 1;
    }
    check_invariants();
    for (Index e = 0; e < graph_.arcs(); ++e) graph_.flow[e] = arcs_[backward_[e]].room;
    return highest_ < 0;
}

// Whether all capacities are 1, and each excess starts one vertex away from the sink.
template <class Flow>
bool MaxFlow<Flow>::is_matching() const {
    return highest_ <= 2 &&
           std::ranges::all_of(graph_.capacity, [](Flow capacity) { return capacity <= 1; });
}

// Makes every vertex a tree of its own, with an exact label.
template <class Flow>
void MaxFlow<Flow>::restart() {
    node_.assign(graph_.vertices(), {});
    current_ = start_;
    first_root_.assign(graph_.vertices(), kNone);
    next_root_.resize(graph_.vertices());
    highest_ = kNone, lowest_ = unreachable_;
    label_by_distance();
    for (Index v = 0; v < graph_.vertices(); ++v) {
        if (excess_[v] > 0) add_strong_root(v);
    }
}

template <class Flow>
std::vector<Index> MaxFlow<Flow>::cut(const std::vector<Flow>& excess) {
    std::vector<std::uint8_t> reached(graph_.vertices());
    std::vector<Index> side;
    for (Index v = 0; v < graph_.vertices(); ++v) {
        if ((reached[v] = excess[v] > 0)) side.push_back(v);
    }
    for (Index k = 0; k < count(side); ++k) {
        fetch_ahead(side, k);
        const Index v = side[k];
        for (Index a = start_[v]; a < start_[v + 1]; ++a) {
            const Arc& arc = arcs_[a];
            if (arc.room > 0 && !std::exchange(reached[arc.head], 1)) side.push_back(arc.head);
        }
        control_.tick(start_[v + 1] - start_[v]);
    }
    side.clear();
    for (Index v = 0; v < graph_.vertices(); ++v) {
        if (reached[v]) side.push_back(v);
    }
    return side;
}

// A breadth-first search knows its next vertices, so their arcs can be on their way from memory.
template <class Flow>
BALLOC_INLINE inline void MaxFlow<Flow>::fetch_ahead(View<Index> queue, Index k) const {
    constexpr Index kAhead = 8;  // vertices; about the time of one cache miss
    if (k + 2 * kAhead >= count(queue)) return;
    const Index v = queue[k + kAhead];
    prefetch(&start_[queue[k + 2 * kAhead]]);
    prefetch(arcs_.data() + start_[v]);
    prefetch(arcs_.data() + start_[v + 1]);
    prefetch(&excess_[v]);
}

// Sets each label to the distance to the nearest deficit, by a backward breadth-first search. It
// ends once it has found every excess, and the vertices beyond get the least label that is valid.
template <class Flow>
void MaxFlow<Flow>::label_by_distance() {
    label_.assign(graph_.vertices(), unreachable_);
    queue_.clear();
    Index unfound = 0, beyond = unreachable_;
    for (Index v = 0; v < graph_.vertices(); ++v) {
        unfound += excess_[v] > 0 ? 1 : 0;
        if (excess_[v] >= 0) continue;
        label_[v] = 0;
        queue_.push_back(v);
    }
    for (Index k = 0; k < count(queue_) && beyond == unreachable_; ++k) {
        fetch_ahead(queue_, k);
        const Index v = queue_[k];
        for (Index a = start_[v]; a < start_[v + 1]; ++a) {
            const Arc& arc = arcs_[a];
            if (!arc.reverse_has_room || label_[arc.head] != unreachable_) continue;
            label_[arc.head] = label_[v] + 1;
            queue_.push_back(arc.head);
        }
        if (excess_[v] > 0 && --unfound == 0) beyond = label_[v] + 1;
        control_.tick(start_[v + 1] - start_[v]);
    }
    with_label_.assign(graph_.vertices() + 1, 0);
    for (Index v = 0; v < graph_.vertices(); ++v) {
        // A dead end, such as a source whose many arcs are full, is best left out for good.
        const View<Arc> arcs(arcs_.data() + start_[v], arcs_.data() + start_[v + 1]);
        const auto has_room = [](const Arc& arc) { return arc.room > 0; };
        if (label_[v] > beyond && std::ranges::any_of(arcs, has_room)) label_[v] = beyond;
        ++with_label_[label_[v]];
    }
}

template <class Flow>
void MaxFlow<Flow>::add_strong_root(Index v) {
    BALLOC_CHECK(excess_[v] > 0 && node_[v].parent == kNone);
    if (label_[v] == unreachable_) return;
    next_root_[v] = std::exchange(first_root_[label_[v]], v);
    highest_ = std::max(highest_, label_[v]), lowest_ = std::min(lowest_, label_[v]);
}

// Searches the part of a strong tree that has its root's label, depth first, for a merger arc. A
// vertex that has none, and no child left at that label, goes up by one.
template <class Flow>
void MaxFlow<Flow>::process_root(Index root) {
    const Index label = label_[root];
    for (Index v = root;;) {
        if (const Index a = find_merger_arc(v); a != kNone) {
            merge(v, a);
            return push_to_root(root);
        }
        node_[v].unvisited = node_[v].first_child;
        Index child = next_child_with_label(v, label);
        for (; child == kNone; child = next_child_with_label(v, label)) {
            set_label(v, label + 1);
            if (v == root) return add_strong_root(root);
            v = node_[v].parent;
        }
        v = child;
    }
}

template <class Flow>
Index MaxFlow<Flow>::find_merger_arc(Index v) {
    const Index below = label_[v] - 1, end = start_[v + 1];
    Index a = current_[v];
    while (a < end && (label_[arcs_[a].head] != below || arcs_[a].room == 0)) ++a;
    work_ += a - std::exchange(current_[v], a) + kVertexWork;
    return a < end ? a : kNone;
}

template <class Flow>
Index MaxFlow<Flow>::next_child_with_label(Index v, Index label) {
    Index child = node_[v].unvisited;
    for (; child != kNone && label_[child] != label; ++work_) child = node_[child].next;
    if (child != kNone) node_[v].unvisited = node_[child].next;
    return child;
}

// Makes v the root of its tree, and hangs it from the head of its arc a.
template <class Flow>
void MaxFlow<Flow>::merge(Index v, Index a) {
    while (node_[v].parent != kNone) {
        const Node old = node_[v];
        detach(v);
        attach(v, a);
        v = old.parent;
        a = arcs_[old.arc].reverse;
    }
    attach(v, a);
}

// Pushes the excess of v towards its root. What an arc cannot take stays behind, in a new tree.
template <class Flow>
void MaxFlow<Flow>::push_to_root(Index v) {
    bool was_strong = true;
    for (; excess_[v] > 0 && node_[v].parent != kNone; ++work_) {
        Arc &arc = arcs_[node_[v].arc], &reverse = arcs_[arc.reverse];
        const Flow amount = std::min(excess_[v], arc.room);
        arc.room -= amount;
        reverse.room += amount;
        arc.reverse_has_room = reverse.room > 0;
        reverse.reverse_has_room = arc.room > 0;
        was_strong = excess_[arc.head] > 0;
        excess_[v] -= amount;
        excess_[arc.head] += amount;
        if (excess_[v] > 0) {
            detach(v);
            add_strong_root(v);
        }
        v = arc.head;
    }
    if (excess_[v] > 0 && !was_strong) add_strong_root(v);
}

template <class Flow>
void MaxFlow<Flow>::abandon_tree(Index root) {
    queue_.assign(1, root);
    while (!queue_.empty()) {
        const Index v = queue_.back();
        queue_.pop_back();
        set_label(v, unreachable_);
        for (Index child = node_[v].first_child; child != kNone; child = node_[child].next)
            queue_.push_back(child);
    }
}

template <class Flow>
void MaxFlow<Flow>::set_label(Index v, Index label) {
    --with_label_[std::exchange(label_[v], label)];
    ++with_label_[label];
    current_[v] = start_[v];
}

template <class Flow>
void MaxFlow<Flow>::attach(Index v, Index a) {
    Node& node = node_[v];
    node.parent = arcs_[a].head;
    node.arc = a;
    node.previous = kNone;
    node.next = std::exchange(node_[node.parent].first_child, v);
    if (node.next != kNone) node_[node.next].previous = v;
}

template <class Flow>
void MaxFlow<Flow>::detach(Index v) {
    Node& node = node_[v];
    (node.previous == kNone ? node_[node.parent].first_child : node_[node.previous].next) =
        node.next;
    if (node.next != kNone) node_[node.next].previous = node.previous;
    node.parent = kNone;
}

template <class Flow>
void MaxFlow<Flow>::check_invariants() const {
    if constexpr (kChecked) {
        for (Index v = 0; v < graph_.vertices(); ++v) {
            const Index parent = node_[v].parent;
            BALLOC_CHECK(parent == kNone || (excess_[v] == 0 && label_[v] >= label_[parent]));
            BALLOC_CHECK(excess_[v] >= 0 || label_[v] == 0);
            BALLOC_CHECK(excess_[v] <= 0 || label_[v] == unreachable_ || highest_ >= 0);
            for (Index a = start_[v]; a < start_[v + 1]; ++a) {
                const Arc& arc = arcs_[a];
                BALLOC_CHECK(arc.reverse_has_room == (arcs_[arc.reverse].room > 0));
                if (arc.room > 0 && label_[v] != unreachable_)
                    BALLOC_CHECK(label_[v] <= label_[arc.head] + 1);
            }
        }
    }
}

template class MaxFlow<std::int64_t>;
template class MaxFlow<Int128>;

}  // namespace balloc
