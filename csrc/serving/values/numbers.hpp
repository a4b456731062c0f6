// Numbers as people write them: 1,234.5 or 1.234,5, $12.50, 70% and 500k. Also versions.
#pragma once

#include <compare>
#include <cstdint>
#include <optional>

#include "serving/values/text.hpp"

namespace balloc::serving {

// Longer text than this many characters has no meaning but its spelling. It fits any double.
inline constexpr std::size_t kLongestTypedText = 400;

// Where a value stands among others of its kind. Places are compared field by field.
//
// A number is its nearest double. From 2^53 on it also has the count of its digits and those
// digits, so that long account numbers stay exact. A time is seconds and nanoseconds.
struct Place {
    double major = 0;
    std::int64_t minor = 0;
    std::string_view text = {};

    [[nodiscard]] bool operator==(const Place&) const = default;
    [[nodiscard]] bool operator<(const Place& other) const {
        if (major != other.major) return major < other.major;
        return minor != other.minor ? minor < other.minor : text < other.text;
    }
};

// 30.000 and 30,000 are numbers under `either` mark, but different ones.
enum class DecimalMark : std::uint8_t { none, point, comma, either };

struct Number {
    Place size;
    std::uint64_t currency = 0;            // its up to three characters, or 0
    DecimalMark mark = DecimalMark::none;  // that the spelling shows
    bool is_code = false;  // 007, +44 and 1e5 have a size, but people do not equate them with it
};

[[nodiscard]] Place size_of(double number, Arena& arena);
[[nodiscard]] Place size_of(std::int64_t number, Arena& arena);

// The number that a text spells, if any. `decimal` decides only where it reads both ways.
[[nodiscard]] std::optional<Number> read_number(std::string_view text, DecimalMark decimal,
                                                Arena& arena);

// Whether it has no unit and no mark between thousands. That is a number even among codes.
[[nodiscard]] bool is_bare_number(std::string_view text);

// The shortest digits that give the number back, with no exponent: 25.0 is "25".
[[nodiscard]] std::string_view spelling_of(double number, Arena& arena);
[[nodiscard]] std::string_view spelling_of(std::int64_t number, Arena& arena);

// A float stands for the shortest decimal that rounds to it: 0.1, and not 0.10000000149.
[[nodiscard]] double widened(float number);

// The place of a text as a version, such as 10.3.1 or v2, if it can be one.
[[nodiscard]] std::optional<Place> read_version(std::string_view text, Arena& arena);

// 10.3.1 is just above 10.3, for a plan whose nodes had versions that look like numbers.
[[nodiscard]] Place version_as_number(const Place& version, Arena& arena);

}  // namespace balloc::serving
