// Several vertices of one small degree, balanced side by side in the slots of a vector register.
//
// A Star spends most of its time on a short row in mispredicted branches and in waiting for sums.
// Real graphs consist of such rows. A bundle has neither cost, but takes only a few rounds of
// Newton's method, and leaves the rare vertex that needs more to a Star.
#pragma once

#include <array>

#include "core/graph.hpp"
#include "model/response.hpp"

namespace balloc {

class Bundle {
  public:
    static constexpr Index kMostEdges = 48;  // of a vertex, so that the arrays fit the first cache
    template <class T>
    using Slots = std::array<T, kGroup>;

    // What each vertex is to reach; see Star::balance().
    struct Goal {
        Slots<double> target, most, accuracy;
        double leeway;
    };
    struct Balance {
        Slots<double> step, slope;
        Slots<std::int64_t> met;  // if not, the other results mean nothing
    };

    [[nodiscard]] static bool takes(const Curve& curve) {
        return curve.shape != Curve::Shape::table;
    }

    // See EdgeArrays for the two flags.
    Bundle(const Curve& curve, bool rates_vary, bool bounded);

    // Makes room for vertices of this degree. The caller then fills in the inputs of each slot.
    void reset(Index degree);
    // Edge i of a slot is at [i * kGroup] of these arrays.
    [[nodiscard]] EdgeArrays slot(Index k) const {
        const EdgeArrays& e = edges_;
        return {e.base + k,  e.x + k, e.rate + k, e.low + k,    e.high + k, e.amount + k,
                e.slope + k, 0,       1.0,        e.rates_vary, e.bounded};
    }
    [[nodiscard]] const EdgeArrays& edges() const { return edges_; }  // of all slots
    Slots<double> common_rate{};

    [[nodiscard]] Balance balance(const Goal& goal) { return balance_(edges_, common_rate, goal); }
    // See ResponseKernels::damped_slopes.
    [[nodiscard]] Slots<double> damped_slopes() { return damped_slopes_(edges_, common_rate); }

  private:
    Balance (*balance_)(const EdgeArrays&, const Slots<double>&, const Goal&) = nullptr;
    Slots<double> (*damped_slopes_)(const EdgeArrays&, const Slots<double>&) = nullptr;
    EdgeArrays edges_{};
    Buffer<double> storage_;
};

// Goes through the rows from `first` to before `end` that are wanted(row) and not empty. It calls
// together(rows) for groups of one small degree if `bundled`, and alone(row) for the others.
template <class Wanted, class Together, class Alone>
void for_bundles(const Graph& graph, Index first, Index end, bool bundled, Wanted wanted,
                 Together together, Alone alone) {
    std::array<Bundle::Slots<Index>, Bundle::kMostEdges + 1> waiting;
    std::array<std::uint8_t, Bundle::kMostEdges + 1> size{};
    const Index most = bundled && end - first >= kGroup ? Bundle::kMostEdges : 0;
    for (Index r = first; r < end; ++r) {
        const Index degree = graph.degree(r);
        if (degree > most) {
            if (wanted(r)) alone(r);
            continue;
        }
        waiting[degree][size[degree]] = r;
        size[degree] += static_cast<std::uint8_t>(degree > 0 && wanted(r));
        if (size[degree] < kGroup) continue;
        size[degree] = 0;
        together(waiting[degree]);
    }
    for (Index degree = 1; degree <= most; ++degree) {
        for (Index k = 0; k < size[degree]; ++k) alone(waiting[degree][k]);
    }
}

}  // namespace balloc
