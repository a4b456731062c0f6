#include "solvers/mincost/regions.hpp"

#include <algorithm>
#include <numeric>

#include "core/check.hpp"

namespace balloc {
namespace {

// Pivots in a region of this many vertices are already as cheap as they get.
constexpr Index kSmallestRegion = 256;

// A region holds at most this share of the next one. Closer sizes only add passes over the arcs.
constexpr double kLargestShare = 0.35;

// The clusters of all rounds as a forest. The vertices are its leaves, and have the first numbers.
// A cluster comes after its members.
class Clusters {
  public:
    Clusters(View<Index> tail, View<Index> head, View<Index> arcs, Index vertices, Control& control)
        : parent(vertices, kNone), size(vertices, 1), owner(arcs.size()), control_(control) {
        crossing_.resize(arcs.size());
        for (Index a = 0; a < count(arcs); ++a) crossing_[a] = {tail[arcs[a]], head[arcs[a]], a};
        while (!crossing_.empty()) {
            const Index end = count(parent);
            list_neighbours();
            for (Index c = first_; c < end; ++c) {
                if (parent[c] == kNone) match(c);
            }
            contract();
            first_ = end;
        }
        // One last cluster holds the connected components.
        const Index whole = count(parent);
        std::ranges::replace(parent, kNone, whole);
        parent.push_back(kNone);
        size.push_back(vertices);
    }

    std::vector<Index> parent, size;
    Buffer<Index> owner;  // of each arc: the smallest cluster that holds both of its ends

  private:
    struct Crossing {
        Index tail, head, arc;
    };

    void list_neighbours() {
        start_.assign(count(parent) - first_ + 2, 0);
        shared_.assign(count(parent) - first_, 0);
        for (const Crossing& arc : crossing_) {
            ++start_[arc.tail - first_ + 2];
            ++start_[arc.head - first_ + 2];
        }
        std::partial_sum(start_.begin(), start_.end(), start_.begin());
        neighbours_.resize(2 * crossing_.size());
        for (const Crossing& arc : crossing_) {
            neighbours_[start_[arc.tail - first_ + 1]++] = arc.head;
            neighbours_[start_[arc.head - first_ + 1]++] = arc.tail;
        }
        control_.poll();
    }

    // Pairs c with a neighbour that is still single, or failing that joins a neighbour's pair.
    void match(Index c) {
        const View<Index> neighbours(neighbours_.data() + start_[c - first_],
                                     neighbours_.data() + start_[c - first_ + 1]);
        for (const Index other : neighbours) ++shared_[other - first_];
        Index best = kNone;
        std::pair best_score{false, 0.0};
        for (const Index other : neighbours) {
            const double shared = std::exchange(shared_[other - first_], 0);
            if (shared == 0) continue;
            const bool single = parent[other] == kNone;
            const std::pair score{single, shared / size[single ? other : parent[other]]};
            if (score <= best_score) continue;
            best_score = score;
            best = other;
        }
        control_.tick(count(neighbours));
        if (best == kNone) return;
        if (parent[best] == kNone) {
            parent[best] = count(parent);
            parent.push_back(kNone);
            size.push_back(size[best]);
        }
        parent[c] = parent[best];
        size[parent[c]] += size[c];
    }

    void contract() {
        Index kept = 0;
        for (const auto [tail, head, arc] : crossing_) {
            if (parent[tail] == parent[head]) {
                owner[arc] = parent[tail];
            } else {
                crossing_[kept++] = {parent[tail], parent[head], arc};
            }
        }
        crossing_.resize(kept);
    }

    Control& control_;
    Index first_ = 0;  // of the clusters in this round
    Buffer<Crossing> crossing_;
    std::vector<Index> start_, shared_;
    Buffer<Index> neighbours_;
};

}  // namespace

Regions nested_regions(View<Index> tail, View<Index> head, View<Index> arcs, Index vertices,
                       Control& control) {
    const Clusters clusters(tail, head, arcs, vertices, control);
    const Index whole = count(clusters.parent) - 1;
    std::vector<Index> arcs_inside(whole + 1, 0);
    for (const Index owner : clusters.owner) ++arcs_inside[owner];
    for (Index c = 0; c < whole; ++c) arcs_inside[clusters.parent[c]] += arcs_inside[c];

    // From the top down, each cluster takes the next free places within its parent's.
    Regions found{std::vector<Index>(vertices), Buffer<Index>(arcs.size()), {{0, count(arcs)}}};
    std::vector<Index> next_vertex(whole + 1, 0), next_arc(whole + 1, 0);
    std::vector<Index> region_size(whole + 1, vertices);  // of the smallest region around a cluster
    for (Index c = whole - 1; c >= 0; --c) {
        const Index parent = clusters.parent[c], size = clusters.size[c];
        next_vertex[c] = std::exchange(next_vertex[parent], next_vertex[parent] + size);
        next_arc[c] = std::exchange(next_arc[parent], next_arc[parent] + arcs_inside[c]);
        const bool is_region =
            size >= kSmallestRegion && size <= kLargestShare * region_size[parent];
        region_size[c] = is_region ? size : region_size[parent];
        if (is_region) found.regions.push_back({next_arc[c], next_arc[c] + arcs_inside[c]});
        if (c < vertices) found.vertices[next_vertex[c]] = c;
    }
    for (Index a = 0; a < count(arcs); ++a) found.arcs[next_arc[clusters.owner[a]]++] = arcs[a];
    BALLOC_CHECK(next_vertex[whole] == vertices && next_arc[whole] == count(arcs));

    std::ranges::sort(found.regions, {}, [](const Regions::Region& region) {
        return std::pair(region.last, -region.first);
    });
    return found;
}

}  // namespace balloc
