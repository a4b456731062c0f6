// The spanning tree of a network simplex: each vertex's parent, and what each tree arc can carry.
//
// Every vertex but the root owns the arc to its parent. Prices are exact integers. Flows may be
// floats, changed only by the bottleneck of a cycle, so they keep their bounds exactly and each
// vertex's balance is off by rounding of its own size at most. The vertices form a ring in
// preorder, so a subtree is a run of the ring that can be walked from both ends at once.
// A leaf can be detached from the ring, and its price follows its parent's at no cost.
//
// Invariant (Cunningham, 1976): every vertex can send some flow up to the root. Taking the last
// blocking arc of a cycle keeps that true, and keeps degenerate pivots from cycling.
#pragma once

#include <algorithm>
#include <utility>

#include "core/types.hpp"

namespace balloc {

inline constexpr Offset kToRoot = -1;

template <class Price, class Flow>
class BasisTree {
  public:
    struct TreeArc {
        Flow up, down;  // room for flow towards the parent, and from it
        Offset edge;    // or kToRoot
    };
    // The cycle that a new arc closes: over it from `from` to `to`, up to `join`, and down again.
    struct Cycle {
        Index from, to, join;
        Flow amount;           // what it can carry
        Index block = kNone;   // the owner of the tree arc that this fills; kNone for the new arc
        bool upwards = false;  // whether that arc lies between `to` and `join`
        Index below = kNone;   // if so, the vertex before `block` on the way up
    };

    BasisTree(Index vertices, Flow unlimited)
        : price(vertices + 1, Price{0}),
          unlimited_(unlimited),
          upward_(vertices + 1),
          next_(vertices + 1, vertices),
          previous_(next_),
          last_(next_) {}

    std::vector<Price> price;  // of a detached vertex, as of the last refresh_detached()
    Offset work = 0;           // vertices visited, for polling

    [[nodiscard]] Index root() const { return count(next_) - 1; }
    [[nodiscard]] Index parent(Index v) const { return upward_[v].parent; }
    [[nodiscard]] const TreeArc& arc(Index v) const { return upward_[v].arc; }

    // Attaches a vertex that is outside the tree to one that is in it.
    void attach(Index v, Index above, const TreeArc& by, Price first_price) {
        upward_[v] = {by, above, 1};
        price[v] = first_price;
        last_[v] = v;
        splice_in(v, above, kNone);
    }

    [[nodiscard]] bool detached(Index v) const {
        return !detached_.empty() && detached_[v].anchor != v;
    }
    [[nodiscard]] Price current_price(Index v) const {
        return detached_.empty() ? price[v] : price[detached_[v].anchor] + detached_[v].offset;
    }

    // Does nothing unless v is a leaf whose price can move with another's. No child of v may be
    // detached.
    void detach_leaf(Index v) {
        if (upward_[v].size > 1 || parent(v) == root() || detached(v)) return;
        for (Index u = count(detached_); u <= root(); ++u) detached_.push_back({Price{0}, u});
        splice_out(v, kNone);
        detached_[v] = {price[v] - price[parent(v)], parent(v)};
    }

    // The ends of an entering arc must not be detached.
    void rethread(Index v) {
        if (!detached(v)) return;
        price[v] = current_price(v);
        detached_[v] = {Price{0}, v};
        splice_in(v, parent(v), kNone);
    }

    void refresh_detached() {
        for (Index v = 0; v < count(detached_); ++v) price[v] = current_price(v);
    }

    // Adds `change` to the prices of v and all below it.
    void shift(Index v, Price change) {
        const Index size = upward_[v].size;
        Index front = v, back = last_[v];
        for (Index k = size / 2; k > 0; --k) {
            price[front] = price[front] + change;
            price[back] = price[back] + change;
            front = next_[front];
            back = previous_[back];
        }
        if (size % 2 == 1) price[front] = price[front] + change;
        work += size;
    }

    // Some arc of the cycle must have finite room; `room` is the new arc's.
    [[nodiscard]] Cycle trace(Index from, Index to, Flow room) {
        Flow from_room = unlimited_, to_room = unlimited_;
        Index from_block = kNone, to_block = kNone, below = kNone, a = from, b = to, before = kNone;
        for (; a != b; ++work) {
            if (upward_[a].size < upward_[b].size) {
                if (arc(a).down < from_room) from_room = arc(a).down, from_block = a;
                a = parent(a);
            } else {
                if (arc(b).up <= to_room) to_room = arc(b).up, to_block = b, below = before;
                before = std::exchange(b, parent(b));
            }
        }
        if (to_room <= std::min(room, from_room)) {
            return {from, to, a, to_room, to_block, true, below};
        }
        if (room <= from_room) return {from, to, a, room};
        return {from, to, a, from_room, from_block};
    }

    void push(const Cycle& cycle) {
        if (cycle.amount <= 0) return;
        for (Index v = cycle.from; v != cycle.join; v = parent(v)) send_up(v, -cycle.amount);
        for (Index v = cycle.to; v != cycle.join; v = parent(v)) send_up(v, cycle.amount);
    }

    // Puts the new arc, which now has `carried` and `room`, in the place of the blocking one. Its
    // `to` end gains `rise` on its `from` end.
    void exchange(const Cycle& cycle, Flow carried, Flow room, Offset edge, Price rise) {
        if (cycle.upwards) {
            move_subtree(cycle.to, cycle.block, cycle.from, {carried, room, edge}, cycle.join);
            shift(cycle.to, rise);
        } else {
            move_subtree(cycle.from, cycle.block, cycle.to, {room, carried, edge}, cycle.join);
            shift(cycle.from, Price{0} - rise);
        }
    }

    // Cuts the arc of `top`, and attaches its subtree to `above` by its member v instead.
    // `join` is an ancestor of both `top` and `above`, or `above` itself.
    void move_subtree(Index v, Index top, Index above, TreeArc by, Index join) {
        splice_out(top, join);
        const Index size = upward_[top].size;
        // In the new preorder each vertex on the way from v to `top` is followed by what was
        // before, and then by what was after, the subtree of the previous one.
        Index end = last_[v], before = previous_[v], after = next_[end], passed = 0;
        Index u = v, new_parent = above;
        while (true) {
            const Upward old = std::exchange(upward_[u], {by, new_parent, size - passed});
            if (u == top) break;
            const Index p = old.parent, next_before = previous_[p];
            const bool has_tail = last_[p] != last_[u];
            const Index next_after = has_tail ? next_[last_[p]] : after;
            connect(end, p);
            end = before;
            if (has_tail) {
                connect(end, after);
                end = last_[p];
            }
            before = next_before;
            after = next_after;
            passed = old.size;
            by = {old.arc.down, old.arc.up, old.arc.edge};
            new_parent = std::exchange(u, p);
        }
        for (u = top; u != above; u = parent(u)) last_[u] = end;
        splice_in(v, above, join);
    }

  private:
    struct Upward {
        TreeArc arc{};
        Index parent = kNone, size = 1;
    };

    struct Detached {
        Price offset;  // from the anchor's price
        Index anchor;  // the parent, or the vertex itself if it is not detached
    };

    void send_up(Index v, Flow amount) {
        upward_[v].arc.up -= amount;
        upward_[v].arc.down += amount;
    }

    void connect(Index first, Index second) {
        next_[first] = second;
        previous_[second] = first;
    }

    // Both keep the sizes of the ancestors right, up to but not including `until`.
    void splice_out(Index v, Index until) {
        const Index end = last_[v], before = previous_[v], size = upward_[v].size;
        connect(before, next_[end]);
        for (Index u = parent(v); u != kNone && last_[u] == end; u = parent(u)) last_[u] = before;
        for (Index u = parent(v); u != until; u = parent(u)) upward_[u].size -= size;
    }

    void splice_in(Index v, Index above, Index until) {
        const Index end = last_[v], size = upward_[v].size;
        connect(end, next_[above]);
        connect(above, v);
        for (Index u = above; u != kNone && last_[u] == above; u = parent(u)) last_[u] = end;
        for (Index u = above; u != until; u = parent(u)) upward_[u].size += size;
    }

    Flow unlimited_;
    std::vector<Upward> upward_;
    std::vector<Detached> detached_;             // empty until the first detach_leaf()
    std::vector<Index> next_, previous_, last_;  // the ring, and where each subtree ends on it
};

}  // namespace balloc
