// Four doubles at a time, for walks along a span of slots.
//
// A walk is too short for a compiler's own vector loop to pay, so it is written in quads, with a
// mask at each end. Every instruction set does the same operations in the same order.
#pragma once

#include <array>
#include <cstring>

#include "core/cpu.hpp"
#include "solvers/spans/span_graph.hpp"

namespace balloc {

inline constexpr Index kQuad = 4;

struct Quad {
#ifdef __GNUC__
    using Lanes = double __attribute__((vector_size(kQuad * sizeof(double))));
#define BALLOC_EACH_LANE(expression) \
    return { expression }
#define BALLOC_LANE(quad) (quad).lanes
#else
    using Lanes = std::array<double, kQuad>;
#define BALLOC_EACH_LANE(expression)                                \
    Quad result;                                                    \
    for (Index i = 0; i < kQuad; ++i) result.lanes[i] = expression; \
    return result
#define BALLOC_LANE(quad) (quad).lanes[i]
#endif
    Lanes lanes;

    BALLOC_INLINE static Quad all(double x) { return {Lanes{x, x, x, x}}; }
    BALLOC_INLINE static Quad at(const double* from) {
        Quad loaded;
        std::memcpy(&loaded.lanes, from, sizeof(Lanes));
        return loaded;
    }
    BALLOC_INLINE void store(double* to) const { std::memcpy(to, &lanes, sizeof(Lanes)); }
    [[nodiscard]] BALLOC_INLINE double sum() const {
        return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
    }
    [[nodiscard]] BALLOC_INLINE double largest() const {
        return std::max(std::max(lanes[0], lanes[1]), std::max(lanes[2], lanes[3]));
    }

    BALLOC_INLINE friend Quad operator+(const Quad& a, const Quad& b) {
        BALLOC_EACH_LANE(BALLOC_LANE(a) + BALLOC_LANE(b));
    }
    BALLOC_INLINE friend Quad operator-(const Quad& a, const Quad& b) {
        BALLOC_EACH_LANE(BALLOC_LANE(a) - BALLOC_LANE(b));
    }
    BALLOC_INLINE friend Quad operator*(const Quad& a, const Quad& b) {
        BALLOC_EACH_LANE(BALLOC_LANE(a) * BALLOC_LANE(b));
    }
    BALLOC_INLINE friend Quad operator/(const Quad& a, const Quad& b) {
        BALLOC_EACH_LANE(BALLOC_LANE(a) / BALLOC_LANE(b));
    }
    // a < b ? then : otherwise, lane by lane.
    BALLOC_INLINE friend Quad if_less(const Quad& a, const Quad& b, const Quad& then,
                                      const Quad& otherwise = all(0)) {
        BALLOC_EACH_LANE(BALLOC_LANE(a) < BALLOC_LANE(b) ? BALLOC_LANE(then)
                                                         : BALLOC_LANE(otherwise));
    }
    BALLOC_INLINE friend Quad min(const Quad& a, const Quad& b) { return if_less(a, b, a, b); }
    BALLOC_INLINE friend Quad max(const Quad& a, const Quad& b) { return if_less(b, a, a, b); }
#undef BALLOC_EACH_LANE
#undef BALLOC_LANE
};

// Calls step(t, inside) for each aligned quad that the span touches. `inside` is 1 in the span's
// lanes, and 0 in the others.
template <class Step>
BALLOC_INLINE inline void walk(const Span& span, Step step) {
    static constexpr std::array<double, std::size_t{3} * kQuad> kWindow{0, 0, 0, 0, 1, 1,
                                                                        1, 1, 0, 0, 0, 0};
    const Index last = (span.end - 1) & -kQuad;
    Quad inside = Quad::at(&kWindow[kQuad - (span.first & (kQuad - 1))]);
    for (Index t = span.first & -kQuad; t < last; t += kQuad) {
        step(t, inside);
        inside = Quad::all(1);
    }
    step(last, inside * Quad::at(&kWindow[2 * kQuad - (span.end - last)]));
}

// Runs `kernel` with AVX2 if that is in use. Wider instructions have nothing to add to a quad.
template <class Kernel>
auto in_quads(Kernel kernel) {
#ifdef BALLOC_X86
    if (active_isa() >= Isa::avx2) return detail::as_avx2(kernel);
#endif
    return kernel();
}

}  // namespace balloc
