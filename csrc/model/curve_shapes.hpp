// The curves that have vector kernels, one edge at a time. See model/response.hpp.
#pragma once

#include "core/cpu.hpp"
#include "model/response.hpp"

namespace balloc {

inline constexpr Range kUnbounded{0.0, kInfinity};

// Each curve has at(x), which gives its value and its slope; to_steep(x); and damped(x, damping).
struct Clamp {
    BALLOC_INLINE static Response at(const Table& /*table*/, double x, Range bounds) {
        const double ratio = bounds.clamp(1.0 + x);
        return {ratio, ratio == 1.0 + x ? 1.0 : 0.0};
    }
    BALLOC_INLINE static double to_steep(const Table& /*table*/, double x, Range bounds) {
        return bounds.clamp(1.0 + x) - (1.0 + x);
    }
    BALLOC_INLINE static double damped(const Table& table, double x, Range bounds, double damping) {
        const double distance = std::abs(to_steep(table, x, bounds));
        return distance > 0 ? damping / (distance + damping) : 1.0;
    }
};

struct Exponential {
    BALLOC_INLINE static Response at(const Table& /*table*/, double x, Range bounds) {
        const double ratio = bounded_exp(std::min(x, bounds.high));
        return {ratio, x > bounds.high ? 0.0 : ratio};
    }
    BALLOC_INLINE static double to_steep(const Table& /*table*/, double x, Range bounds) {
        return std::min(std::max(x, 0.0), bounds.high) - x;
    }
    BALLOC_INLINE static double damped(const Table& table, double x, Range bounds, double damping) {
        const double distance = std::abs(to_steep(table, x, bounds));
        const double share = distance > 0 ? damping / (distance + damping) : 0.0;
        const double ratio = bounded_exp(std::min(x, bounds.high));
        return x > bounds.high ? ratio * share : std::max(ratio, share);
    }
};

}  // namespace balloc
