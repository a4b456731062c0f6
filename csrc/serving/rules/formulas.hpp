// Boolean formulas in negation normal form, stored in prefix order.
#pragma once

#include "core/types.hpp"

namespace balloc::serving {

struct Formulas {
    enum class Kind : std::uint8_t { all, any, leaf };

    // The parts of a junction follow it, and `all` of no parts always holds.
    struct Node {
        Kind kind;
        Index size = 1;         // of its subtree
        Index literal = kNone;  // of a leaf
    };

    std::vector<Node> nodes;
    std::vector<Index> roots;

    // The nodes that are added until close() are the parts of this junction.
    Index open(Kind kind) {
        nodes.push_back({kind});
        return count(nodes) - 1;
    }
    // A junction of one part is replaced by that part.
    void close(Index junction) {
        const Index size = count(nodes) - junction;
        nodes[junction].size = size;
        if (size > 1 && nodes[junction + 1].size == size - 1) nodes.erase(nodes.begin() + junction);
    }
    void add_leaf(Index literal) { nodes.push_back({Kind::leaf, 1, literal}); }
};

}  // namespace balloc::serving
