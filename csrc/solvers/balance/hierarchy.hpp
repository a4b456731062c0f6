// The all-norm oracle of Assadi, Bernstein and Langley (2023), in one pass over the edges.
//
// Clients fall into classes by value per unit of weight. For each class and each server limit
// unit * 2^i, the pass keeps a maximal b-matching of the clients of that class or a better one.
// These are merged into a nested hierarchy: level i is a matching within limit i, holds level i -
// 1, and matches at least 1/8 of what any can in each class. The oracle then takes 1/8 of the
// weight of each class, from the lowest levels that have it. Memory is O(levels * classes *
// vertices).
#pragma once

#include "solvers/balance/exact.hpp"

namespace balloc {

class MatchingHierarchy {
  public:
    static constexpr double kSizeFactor = 8;

    struct Entry {
        Portion portion;
        Index level;  // the first that holds it
    };

    // `rank` is each client's class, 0 being the best.
    MatchingHierarchy(View<double> weight, View<Index> rank, Index servers, double unit,
                      Index levels);

    void add(View<Index> servers, View<Index> clients, Control& control);
    [[nodiscard]] std::vector<Entry> nested(Control& control) const;
    // Already times the size factor.
    [[nodiscard]] std::vector<Portion> oracle(Control& control) const;

  private:
    struct Matching {
        std::vector<double> client_room, server_room;
        std::vector<Portion> portions;

        // Takes as much of `most` as fits.
        double offer(Index client, Index server, double most);
    };

    [[nodiscard]] Matching empty(Index level) const;

    std::vector<double> weight_;
    std::vector<Index> rank_;
    Index servers_, levels_, classes_;
    double unit_;
    std::vector<Matching> matchings_;  // by level, then by class
};

// Keeps, for each client, the server of least rank, and another drawn among those of the same
// level.
class BestEdges {
  public:
    BestEdges(View<Index> rank, View<Index> level, Index clients, std::uint64_t seed);
    void add(View<Index> servers, View<Index> clients);

    std::vector<Index> first, drawn;

  private:
    std::vector<Index> rank_, level_;
    std::vector<std::uint64_t> lot_;
    std::uint64_t seed_;
};

// The same for the same edges in any order.
[[nodiscard]] std::uint64_t fingerprint(View<Index> servers, View<Index> clients);

}  // namespace balloc
