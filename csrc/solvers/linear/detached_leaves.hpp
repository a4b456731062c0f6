// Leaves of a spanning tree that are kept off its thread, so that a shift of prices skips them.
//
// Where one side of a bipartite graph is far larger, most of it is leaves. A detached leaf's price
// is its parent's plus an offset. Only one side may be detached, so that no parent is.
#pragma once

#include "solvers/mincost/spanning_tree.hpp"

namespace balloc {

template <class Price>
class DetachedLeaves {
  public:
    using Tree = SpanningTree<Price, double, Offset>;

    explicit DetachedLeaves(Tree& tree) : tree_(tree) {}

    [[nodiscard]] Price price(Index v) const {
        const Price* price = tree_.potentials().data();
        return leaves_.empty() ? price[v] : price[leaves_[v].anchor] + leaves_[v].offset;
    }

    // Does nothing unless v is a leaf whose price can move with its parent's.
    void detach(Index v) {
        const Index parent = tree_.parent(v);
        if (!tree_.is_leaf(v) || parent == tree_.root() || is_detached(v)) return;
        for (Index u = count(leaves_); u < tree_.size(); ++u) leaves_.push_back({Price{0}, u});
        tree_.take_off_thread(v);
        leaves_[v] = {tree_.potentials()[v] - tree_.potentials()[parent], parent};
    }

    void reattach(Index v) {
        if (!is_detached(v)) return;
        tree_.attach(v, tree_.branch(v), price(v));
        leaves_[v] = {Price{0}, v};
    }

    // Writes the prices of the detached leaves to the tree.
    void refresh() {
        for (Index v = 0; v < count(leaves_); ++v) tree_.set_potential(v, price(v));
    }

  private:
    struct Leaf {
        Price offset;  // from the anchor's price
        Index anchor;  // the parent, or the vertex itself if it is not detached
    };

    [[nodiscard]] bool is_detached(Index v) const {
        return !leaves_.empty() && leaves_[v].anchor != v;
    }

    Tree& tree_;
    std::vector<Leaf> leaves_;  // empty until the first is detached
};

}  // namespace balloc
