// The basis of a network simplex: a spanning tree, its residual capacities and its potentials.
//
// Every vertex but the root holds the arc to its parent. The thread is a doubly linked ring of the
// vertices in preorder, so a subtree is a run of it that can be walked from both ends at once.
//
// Invariant: the tree is strongly feasible (Cunningham, 1976): every vertex can send some flow up
// to the root. Taking the last blocking arc of a cycle keeps that true, and keeps degenerate pivots
// from cycling.
//
// Potentials are exact integers. Flows may be floats. They change only by the bottleneck of a
// cycle, so they keep their bounds exactly.
#pragma once

#include <algorithm>
#include <limits>
#include <numeric>

#include "core/check.hpp"
#include "core/cpu.hpp"
#include "core/types.hpp"

namespace balloc {

template <class Number, class Flow = Number, class Arc = Index>
class SpanningTree {
  public:
    static constexpr Index kRoot = 0;  // of a tree that is made from branches

    // A vertex's arc to its parent.
    struct Branch {
        Index parent = kNone;
        Arc arc = kNone;        // an artificial arc is kNone
        Flow up = 0, down = 0;  // the room for flow towards the parent, and from it
    };

    // The cycle that an entering arc closes: over it from `from` to `to`, up to the apex, and down.
    struct Cycle {
        Index from, to;
        Flow amount;             // what it can carry
        Index blocked = kNone;   // whose branch that fills, or kNone for the entering arc
        bool on_way_up = false;  // whether that branch lies between `to` and the apex
        Index below = kNone;     // if so, the vertex before `blocked` on that way, if there is one
    };

    // Each vertex must come after its parent. renumber() must be called before anything else.
    SpanningTree(View<Branch> branches, std::vector<Number> potentials)
        : potential_(std::move(potentials)),
          node_(branches.size()),
          arc_(branches.size()),
          next_(branches.size()),
          previous_(branches.size()),
          last_(branches.size()),
          way_down_(branches.size() + 1),
          way_up_(branches.size() + 1) {
        for (Index v = 0; v < size(); ++v) set_branch(v, branches[v]);
        std::iota(next_.begin(), next_.end(), 1);
    }

    // A tree of the root alone, which is the vertex after all others. They join by attach().
    explicit SpanningTree(Index others)
        : SpanningTree(std::vector<Branch>(others + 1),
                       std::vector<Number>(others + 1, Number{0})) {
        root_ = last_[others] = others, unthreaded_ = others;
        link(root_, root_);
    }

    Offset work = 0;  // the vertices visited so far

    [[nodiscard]] Index size() const { return count(node_); }
    [[nodiscard]] View<Number> potentials() const { return potential_; }
    [[nodiscard]] Branch branch(Index v) const {
        return {node_[v].parent, arc_[v], node_[v].up, node_[v].down};
    }

    [[nodiscard]] Index root() const { return root_; }
    [[nodiscard]] Index parent(Index v) const { return node_[v].parent; }
    [[nodiscard]] bool is_leaf(Index v) const { return last_[v] == v; }

    // For a vertex that is outside the tree, or for a leaf that is off the thread.
    void attach(Index v, const Branch& branch, Number potential) {
        set_branch(v, branch);
        potential_[v] = potential, last_[v] = v;
        insert_in_thread(v);
        --unthreaded_;
    }
    // The leaf keeps its branch, but shifts pass it by, and it must not be the end of a cycle.
    void take_off_thread(Index leaf) {
        remove_from_thread(leaf);
        ++unthreaded_;
    }
    BALLOC_INLINE void prefetch_vertex(Index v) const {
        prefetch(&potential_[v]), prefetch(&node_[v]), prefetch(&last_[v]);
        prefetch(&next_[v]), prefetch(&previous_[v]), prefetch(&arc_[v]);
    }
    void set_potential(Index v, Number potential) { potential_[v] = potential; }

    // The root's children are next_subtree(kRoot), next_subtree() of that, and so on until kRoot.
    [[nodiscard]] Index next_subtree(Index v) const { return next_[v == kRoot ? v : last_[v]]; }

    // Sends what it can around the cycle of an entering arc with this much room.
    Cycle augment(Index from, Index to, Flow room) {
        const auto [apex, blocked] = climb(from, to);
        if (apex == kNone) return {from, to, 0, blocked};

        Cycle cycle{from, to, room};
        Index down = 0, up = 0;
        // Of equal bottlenecks the last from the apex wins, so only the way up replaces ties.
        for (Index v = from; v != apex; v = way_down_[++down]) {
            if (node_[v].down < cycle.amount) cycle = {from, to, node_[v].down, v, false};
        }
        for (Index v = to; v != apex; v = way_up_[++up]) {
            if (node_[v].up <= cycle.amount)
                cycle = {from, to, node_[v].up, v, true, up > 0 ? way_up_[up - 1] : kNone};
        }
        for (Index k = 0; k < down; ++k) send_up(way_down_[k], -cycle.amount);
        for (Index k = 0; k < up; ++k) send_up(way_up_[k], cycle.amount);
        return cycle;
    }

    // Puts the entering arc in the place of the blocked one, and makes its reduced cost zero. It
    // now has `room` from `from` to `to`, and `back` the other way.
    void exchange(const Cycle& cycle, Arc arc, Flow room, Flow back, Number reduced_cost) {
        if (cycle.on_way_up) {
            move_subtree(cycle.blocked, cycle.to, {cycle.from, arc, back, room});
            shift_potentials(cycle.to, reduced_cost);
        } else {
            move_subtree(cycle.blocked, cycle.from, {cycle.to, arc, room, back});
            shift_potentials(cycle.from, -reduced_cost);
        }
    }

    // Cuts off the subtree of `top`, and attaches it again by its member `bottom`. That reverses
    // the stem: the path from `bottom` up to `top`.
    void move_subtree(Index top, Index bottom, Branch branch) {
        const Index new_parent = branch.parent;
        remove_from_thread(top);
        // In the new preorder, each vertex of the stem is followed by what came before, and then
        // by what came after, the subtree of the one below it.
        Index end = last_[bottom], before = previous_[bottom], after = next_[end];
        for (Index v = bottom;; ++work) {
            BALLOC_CHECK(branch.up > 0);
            const Branch old = this->branch(v);
            set_branch(v, branch);
            if (v == top) break;
            const Index above = old.parent, next_before = previous_[above];
            const bool has_after = last_[above] != last_[v];
            const Index next_after = has_after ? next_[last_[above]] : after;
            link(end, above);
            end = before;
            if (has_after) {
                link(end, after);
                end = last_[above];
            }
            before = next_before;
            after = next_after;
            branch = {std::exchange(v, above), old.arc, old.down, old.up};
        }
        for (Index v = top; v != new_parent; v = node_[v].parent) last_[v] = end;
        insert_in_thread(bottom);
    }

    // Adds `change` to the potentials of `top` and all below it.
    void shift_potentials(Index top, Number change) {
        Number* potential = potential_.data();
        Offset visited = 1;
        for (Index front = top, back = last_[top];; back = previous_[back], visited += 2) {
            potential[front] += change;
            if (front == back) break;
            potential[back] += change;
            front = next_[front];
            if (front == back) break;
        }
        work += visited;
    }

    // Numbers the vertices in preorder with the largest child first, so that subtrees and paths to
    // the root lie together in memory. Returns each vertex's new number.
    std::vector<Index> renumber() {
        std::vector<Index> order(size()), descendants(size(), 0), largest(size(), kNone);
        for (Index k = 1; k < size(); ++k) order[k] = next_[order[k - 1]];
        for (Index k = size() - 1; k > 0; --k) {
            const Index v = order[k], parent = node_[v].parent;
            descendants[parent] += descendants[v] + 1;
            Index& sibling = largest[parent];
            if (sibling == kNone || descendants[v] >= descendants[sibling]) sibling = v;
        }
        std::vector<Index> number(size()), unused(size());  // the next number for a smaller child
        for (const Index v : order) {
            if (const Index parent = node_[v].parent; v != kRoot && largest[parent] == v) {
                number[v] = number[parent] + 1;
            } else if (v != kRoot) {
                number[v] = std::exchange(unused[parent], unused[parent] + descendants[v] + 1);
            }
            if (largest[v] != kNone) unused[v] = number[v] + descendants[largest[v]] + 2;
        }
        const std::vector<Node> nodes = node_;
        const std::vector<Arc> arcs = arc_;
        const std::vector<Number> potentials = potential_;
        for (Index old = 0; old < size(); ++old) {
            const Index v = number[old], parent = old == kRoot ? kNone : number[nodes[old].parent];
            set_branch(v, {parent, arcs[old], nodes[old].up, nodes[old].down});
            potential_[v] = potentials[old];
            last_[v] = v + descendants[old];
            link(old, old + 1 == size() ? kRoot : old + 1);
        }
        stamp_ = 0;
        return number;
    }

    // Checks that the tree is strongly feasible, and that the thread is its preorder.
    void check() const {
        if constexpr (kChecked) {
            std::vector<Index> path{root_};
            Index visited = 1;
            for (Index v = next_[root_]; v != root_; v = next_[v], ++visited) {
                for (; path.size() > 1 && path.back() != node_[v].parent; path.pop_back())
                    BALLOC_CHECK(last_[path.back()] == previous_[v]);
                BALLOC_CHECK(path.back() == node_[v].parent && next_[previous_[v]] == v);
                BALLOC_CHECK(node_[v].up > 0 && node_[v].down >= 0 && visited < size());
                path.push_back(v);
            }
            for (const Index v : path) BALLOC_CHECK(last_[v] == previous_[root_]);
            BALLOC_CHECK(visited + unthreaded_ == size());
        }
    }

  private:
    // What a walk along a cycle reads, kept together.
    struct Node {
        Index parent;
        std::uint32_t stamp;  // which climb came by last, and from which end
        Flow up, down;
    };

    // Either the apex of a cycle, or a branch below it that has no room on the way down.
    struct Climb {
        Index apex, blocked;
    };

    void set_branch(Index v, const Branch& branch) {
        node_[v] = {branch.parent, 0, branch.up, branch.down};
        arc_[v] = branch.arc;
    }

    void send_up(Index v, Flow amount) {
        node_[v].up -= amount;
        node_[v].down += amount;
    }

    void link(Index first, Index second) {
        next_[first] = second;
        previous_[second] = first;
    }

    // Climbs from both ends in turn, recording the two ways, until one meets the other's stamp.
    //
    // Most pivots are degenerate, and in a strongly feasible tree those are blocked on the way
    // down, usually close to `from`. The apex is then not needed, only proof that `to` is not below
    // the blocked branch: either `to` reaches the root, or the blocked subtree runs out.
    Climb climb(Index from, Index to) {
        if (stamp_ >= std::numeric_limits<std::uint32_t>::max() - 2) {
            for (Node& node : node_) node.stamp = stamp_ = 0;
        }
        const std::uint32_t from_stamp = ++stamp_, to_stamp = ++stamp_;
        Node* node = node_.data();
        Index *down = way_down_.data(), *up = way_up_.data();
        const auto step = [&](Index*& way, std::uint32_t mine, std::uint32_t theirs) {
            if (*way == root_) return false;
            const Index parent = node[*way].parent;
            *++way = parent;
            return std::exchange(node[parent].stamp, mine) == theirs;
        };
        const auto ending = [&](Index apex, Index blocked) {
            work += (down - way_down_.data()) + (up - way_up_.data());
            return Climb{apex, blocked};
        };
        node[*down = from].stamp = from_stamp;
        node[*up = to].stamp = to_stamp;
        while (*down == root_ || node[*down].down > 0) {
            if (step(down, from_stamp, to_stamp)) return ending(*down, kNone);
            if (step(up, to_stamp, from_stamp)) return ending(*up, kNone);
        }
        for (Index front = *down, back = last_[front]; *up != root_;) {
            if (step(up, to_stamp, from_stamp)) return ending(*up, kNone);
            if (front == to || back == to) continue;
            if (front == back || (front = next_[front]) == back) break;
            back = previous_[back];
        }
        return ending(kNone, *down);
    }

    void remove_from_thread(Index top) {
        link(previous_[top], next_[last_[top]]);
        replace_last(node_[top].parent, last_[top], previous_[top]);
    }

    // Makes the subtree of `top` its parent's first.
    void insert_in_thread(Index top) {
        const Index parent = node_[top].parent;
        link(last_[top], next_[parent]);
        link(parent, top);
        replace_last(parent, parent, last_[top]);
    }

    // Tells v and its ancestors, as far as their subtrees ended at `old`, where those end now.
    void replace_last(Index v, Index old, Index now) {
        for (; v != kNone && last_[v] == old; v = node_[v].parent, ++work) last_[v] = now;
    }

    std::vector<Number> potential_;
    std::vector<Node> node_;
    std::vector<Arc> arc_;
    std::vector<Index> next_, previous_, last_;  // the thread, and where each subtree ends on it
    std::vector<Index> way_down_, way_up_;       // from `from` and from `to`, towards the root
    std::uint32_t stamp_ = 0;
    Index root_ = kRoot, unthreaded_ = 0;
};

}  // namespace balloc
