#include "core/fingerprints.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstring>
#include <limits>
#include <optional>
#include <string_view>

#include "core/hashing.hpp"

namespace balloc {
namespace {

using Text = std::string_view;

constexpr std::uint64_t kFloatSalt = 0x666C6F61745F6F66U;
constexpr std::uint64_t kLengthSalt = 0xD6E8FEB86659FD93U;
constexpr std::uint64_t kIntegerSalt = 0xA0761D6478BD642FU;
constexpr double kIntegerLimit = 0x1p63;
constexpr std::size_t kLongestNumber = 40;  // characters
constexpr int kLargestExponent = 30;        // beyond it, 12e345 is more likely a hexadecimal id
// What pandas reads as a missing value, and what databases write for one.
constexpr std::array<Text, 9> kMissing{"na",   "n/a",  "nan", "null", "none",
                                       "<na>", "#n/a", "\\n", "-"};

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

Text trimmed(Text text) {
    while (!text.empty() && is_space(text.front())) text.remove_prefix(1);
    while (!text.empty() && is_space(text.back())) text.remove_suffix(1);
    return text;
}

bool equals_in_any_case(Text text, Text lower) {
    return std::ranges::equal(text, lower, [](char c, char wanted) {
        return (c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c) == wanted;
    });
}

template <class Word>
std::uint64_t word_at(Text text, std::size_t at) {
    Word word = 0;
    std::memcpy(&word, text.data() + at, sizeof(word));
    return word;
}

// Of a text that is not empty. The last words overlap, which saves a loop over single bytes.
std::uint64_t hash_of_bytes(Text text) {
    const std::size_t size = text.size();
    std::uint64_t hash = size * kLengthSalt;
    if (size < 4) {
        const auto byte = [text](std::size_t at) { return word_at<std::uint8_t>(text, at); };
        return Random::mix(hash ^ (byte(0) << 16U | byte(size / 2) << 8U | byte(size - 1)));
    }
    if (size <= 8) {
        const auto half = [text](std::size_t at) { return word_at<std::uint32_t>(text, at); };
        return Random::mix(hash ^ (half(0) << 32U | half(size - 4)));
    }
    for (std::size_t at = 0; at + 8 < size; at += 8) {
        hash = Random::mix(hash ^ word_at<std::uint64_t>(text, at));
    }
    return Random::mix(hash ^ word_at<std::uint64_t>(text, size - 8));
}

template <class Integer>
std::optional<Integer> integer_in(Text text) {
    Integer value = 0;
    const char* end = std::to_address(text.end());
    const auto [stop, error] = std::from_chars(std::to_address(text.begin()), end, value);
    return error == std::errc() && stop == end ? std::optional(value) : std::nullopt;
}

// A number with a point or an exponent, to far better than the float32 that it is rounded to.
std::optional<double> decimal_in(Text text) {
    const bool is_negative = text.front() == '-';
    text.remove_prefix(is_negative ? 1 : 0);
    int exponent = 0;
    if (const std::size_t mark = text.find_first_of("eE"); mark != Text::npos) {
        const auto power =
            integer_in<int>(text.substr(mark + (text.substr(mark + 1).starts_with('+') ? 2 : 1)));
        if (!power || *power > kLargestExponent || *power < -kLargestExponent) return std::nullopt;
        exponent = *power;
        text = text.substr(0, mark);
    }
    const std::size_t point = text.find('.');
    while (point != Text::npos && text.back() == '0') text.remove_suffix(1);
    double digits = 0.0;
    for (std::size_t k = 0; k < text.size(); ++k) {
        if (k == point) continue;
        if (!is_digit(text[k])) return std::nullopt;
        digits = 10.0 * digits + (text[k] - '0');
        exponent -= k > point ? 1 : 0;
    }
    return (is_negative ? -digits : digits) * std::pow(10.0, exponent);
}

std::uint64_t hash_of_scalar(Text text, Spelling spelling) {
    if (text.empty()) return 0;
    const bool is_loose = spelling == Spelling::kLoose;
    if (!is_loose && text.front() > '9') return hash_of_bytes(text);  // the usual case, a word
    const Text digits = text.substr(text.front() == '-' ? 1 : 0);
    if (!digits.empty() && is_digit(digits.back()) && text.size() <= kLongestNumber &&
        (is_digit(digits.front()) || digits.front() == '.')) {
        const auto whole = integer_in<std::int64_t>(text);
        if (whole && (is_loose || digits.front() != '0' || text.size() == 1)) {
            return hash_of_integer(*whole);
        }
        if (const auto number = is_loose ? decimal_in(text) : std::nullopt) {
            return hash_of_float(*number, spelling);
        }
    }
    if (is_loose && text.size() <= Text("false").size()) {
        const auto is = [text](Text word) { return equals_in_any_case(text, word); };
        if (std::ranges::any_of(kMissing, is)) return 0;
        if (is("true") || is("false")) return hash_of_bytes(is("true") ? "true" : "false");
    }
    return hash_of_bytes(text);
}

bool is_list(Text text) { return text.starts_with('[') && text.ends_with(']'); }

// Takes the first member off the inside of a list. Quoted members need no comma between them.
Text next_member(Text& rest) {
    const char quote = rest.front();
    const bool is_quoted = quote == '"' || quote == '\'';
    const std::size_t end =
        std::min(rest.find(is_quoted ? quote : ',', is_quoted ? 1 : 0), rest.size());
    const Text member = is_quoted ? rest.substr(1, end - 1) : rest.substr(0, end);
    rest = trimmed(rest.substr(std::min(end + 1, rest.size())));
    return trimmed(member);
}

}  // namespace

std::uint64_t hash_of_integer(std::int64_t value) {
    return Random::mix(static_cast<std::uint64_t>(value) + kIntegerSalt);
}

std::uint64_t hash_of_float(double value, Spelling spelling) {
    if (std::isnan(value)) return 0;
    if (std::abs(value) < kIntegerLimit && value == std::trunc(value)) {
        return hash_of_integer(static_cast<std::int64_t>(value));
    }
    const bool is_rounded =
        spelling == Spelling::kLoose && std::abs(value) <= std::numeric_limits<float>::max();
    return combined(kFloatSalt, is_rounded ? static_cast<float>(value) : value);
}

CellHashes hashes_of_texts(View<Offset> starts, View<std::uint8_t> bytes, Spelling spelling) {
    const char* characters = reinterpret_cast<const char*>(bytes.data());
    CellHashes hashes;
    hashes.cell.resize(starts.size() - 1);
    for (std::size_t k = 0; k < hashes.cell.size(); ++k) {
        const Text text = trimmed({characters + starts[k], characters + starts[k + 1]});
        if (is_list(text)) {
            if (hashes.starts.empty()) {  // the first list: each earlier cell is its own member
                hashes.member.assign(hashes.cell.begin(),
                                     hashes.cell.begin() + static_cast<Offset>(k));
                for (std::size_t before = 0; before <= k; ++before) {
                    hashes.starts.push_back(static_cast<Offset>(before));
                }
            }
            hashes.cell[k] = kListHash;
            for (Text rest = trimmed(text.substr(1, text.size() - 2)); !rest.empty();) {
                if (const std::uint64_t member = hash_of_scalar(next_member(rest), spelling)) {
                    hashes.member.push_back(member);
                    hashes.cell[k] += member;
                }
            }
        } else {
            hashes.cell[k] = hash_of_scalar(text, spelling);
            if (hashes.starts.empty()) continue;
            hashes.member.push_back(hashes.cell[k]);
        }
        hashes.starts.push_back(static_cast<Offset>(hashes.member.size()));
    }
    return hashes;
}

}  // namespace balloc
