// The numbers of a flow problem as the caller holds them: whole, or real and read in fixed point.
#pragma once

#include <algorithm>
#include <cmath>
#include <variant>

#include "core/int128.hpp"
#include "core/types.hpp"

namespace balloc {

class Numbers {
  public:
    Numbers() = default;
    explicit Numbers(View<std::int64_t> whole) : whole_(whole) {}
    // The reals count in units of 2^-shift, and are rounded to those.
    Numbers(View<double> real, int shift)
        : real_(real),
          shift_(shift),
          scale_{std::ldexp(1.0, shift / 2), std::ldexp(1.0, shift - shift / 2)} {}

    [[nodiscard]] View<double> real() const { return real_; }  // empty if the numbers are whole
    [[nodiscard]] int shift() const { return shift_; }

    [[nodiscard]] Int128 operator[](Index i) const {
        return real_.empty() ? Int128{whole_[i]} : rounded(real_[i] * scale_[0] * scale_[1]);
    }

    [[nodiscard]] bool any() const {
        const auto nonzero = [](auto value) { return value != 0; };
        return std::ranges::any_of(whole_, nonzero) || std::ranges::any_of(real_, nonzero);
    }

    // All of them as Number, which must be wide enough. They are put in `storage` if need be.
    template <class Number>
    [[nodiscard]] View<Number> as(Buffer<Number>& storage) const {
        if constexpr (std::is_same_v<Number, std::int64_t>) {
            if (real_.empty()) return whole_;
        }
        storage.resize(whole_.size() + real_.size());
        for (Index i = 0; i < count(storage); ++i) storage[i] = static_cast<Number>((*this)[i]);
        return storage;
    }

    // A number of units in the caller's terms.
    [[nodiscard]] double to_real(Int128 units) const {
        const auto low = static_cast<std::int64_t>(units);
        const double value = units == low ? static_cast<double>(low) : static_cast<double>(units);
        return value / scale_[0] / scale_[1];
    }

  private:
    // Converts by way of 64-bit integers, since the direct conversion is a slow library call.
    static Int128 rounded(double value) {
        constexpr int kSplit = 62;
        constexpr double kHighUnit = 0x1p62, kAllWhole = 0x1p52;
        const double size = std::abs(value);
        if (size < kAllWhole) return static_cast<std::int64_t>(value + std::copysign(0.5, value));
        const auto high = static_cast<std::int64_t>(value / kHighUnit);
        const auto low = static_cast<std::int64_t>(value - static_cast<double>(high) * kHighUnit);
        return Int128{high} * (Int128{1} << kSplit) + low;
    }

    View<std::int64_t> whole_;
    View<double> real_;
    int shift_ = 0;
    double scale_[2] = {1, 1};  // 2^shift, as two factors because it may be too large for one
};

// A vector in the narrowest of the two integer types that the solver could use.
using WholeNumbers = std::variant<Buffer<std::int64_t>, Buffer<Int128>>;

}  // namespace balloc
