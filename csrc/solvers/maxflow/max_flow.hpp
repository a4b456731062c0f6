// Moves as much excess as possible to the deficits, whatever the costs: the pseudoflow algorithm
// (Hochbaum, 2008) with the highest label first, starting from exact distances.
//
// The vertices form a forest in which only roots hold an excess or a deficit. A tree with an excess
// is strong. It looks for a merger arc, one with room that goes down by one label, hangs itself
// from that arc, and pushes its excess to the new root. The tree splits wherever an arc fills.
//
// In a bipartite matching every push fills its arc, so trees are of no use. There the lowest label
// goes first, and exact labels are restored often, much as in the method of Hopcroft and Karp.
//
// Invariants: deficits have the label 0, no arc with room goes down by more than one label, and no
// vertex has a lower label than its parent. So a label is at most the distance to a deficit. The
// label n marks a vertex that can reach none. Time is O(n^2 m) at worst, and memory O(n + m).
#pragma once

#include "core/control.hpp"
#include "solvers/maxflow/digraph.hpp"

namespace balloc {

// Compiled for std::int64_t and Int128.
template <class Flow>
class MaxFlow {
  public:
    MaxFlow(Digraph<Flow>& graph, Control& control);

    // Changes the graph's flow so as to move all the `excess` that it can to vertices where that is
    // negative. It ignores the time limit unless it `may_stop`. Returns whether it finished.
    bool route(std::vector<Flow>& excess, bool may_stop = false);

    // All that the excess can reach, in order. After route() it is the smallest side of a minimum
    // cut.
    [[nodiscard]] std::vector<Index> cut(const std::vector<Flow>& excess);

  private:
    // One direction of an arc. Knowing whether its reverse has room saves a backward search a cache
    // miss.
    struct Arc {
        Index head;
        std::uint32_t reverse : 31, reverse_has_room : 1;
        Flow room;
    };

    // A vertex's place in the forest. Its children form a doubly linked list.
    struct Node {
        Index parent = kNone, arc = kNone;  // the arc is the one to the parent
        Index first_child = kNone, next = kNone, previous = kNone;
        Index unvisited = kNone;  // the child at which a search of the tree goes on
    };

    [[nodiscard]] bool is_matching() const;
    void restart();
    void fetch_ahead(View<Index> queue, Index k) const;
    void label_by_distance();
    void add_strong_root(Index v);
    void process_root(Index root);
    [[nodiscard]] Index find_merger_arc(Index v);
    [[nodiscard]] Index next_child_with_label(Index v, Index label);
    void merge(Index v, Index a);
    void push_to_root(Index v);
    void abandon_tree(Index root);
    void set_label(Index v, Index label);
    void attach(Index v, Index a);
    void detach(Index v);
    void check_invariants() const;

    Digraph<Flow>& graph_;
    Control& control_;
    Index unreachable_;  // the label n
    std::vector<Index> start_;
    Buffer<Arc> arcs_;
    Buffer<Index> backward_;  // where each of the graph's arcs has its backward direction

    std::span<Flow> excess_;
    std::vector<Node> node_;
    std::vector<Index> label_, current_, with_label_;  // the last counts the vertices of each label
    std::vector<Index> first_root_, next_root_;        // a stack of strong roots for each label
    std::vector<Index> queue_;
    Index lowest_ = 0, highest_ = kNone;  // all strong roots have labels between these
    Offset work_ = 0;                     // since the last poll
};

}  // namespace balloc
