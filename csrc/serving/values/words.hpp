// Text read eight bytes at a time. Most values are a few bytes long, and a loop over those would
// spend its time on mispredicted exits.
#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>

namespace balloc::serving {

inline constexpr std::size_t kWordBytes = 8;

template <class Word = std::uint64_t>
[[nodiscard]] std::uint64_t word_at(std::string_view text, std::size_t at) {
    Word word = 0;
    std::memcpy(&word, text.data() + at, sizeof word);
    return word;
}

// A word with each of the last eight bytes in it. Short texts of one size never share theirs.
[[nodiscard]] inline std::uint64_t last_word(std::string_view text) {
    const std::size_t size = text.size();
    if (size >= kWordBytes) return word_at(text, size - kWordBytes);
    if (size >= 4)
        return word_at<std::uint32_t>(text, 0) << 32 | word_at<std::uint32_t>(text, size - 4);
    if (size == 0) return 0;
    return word_at<std::uint8_t>(text, 0) << 16 | word_at<std::uint8_t>(text, size / 2) << 8 |
           word_at<std::uint8_t>(text, size - 1);
}

[[nodiscard]] inline bool is_ascii(std::string_view text) {
    constexpr std::uint64_t kTopBits = 0x8080808080808080;
    if ((last_word(text) & kTopBits) != 0) return false;
    for (std::size_t at = 0; at + kWordBytes < text.size(); at += kWordBytes) {
        if ((word_at(text, at) & kTopBits) != 0) return false;
    }
    return true;
}

// Quick, and not keyed: for tables whose content a request cannot choose.
[[nodiscard]] inline std::uint64_t hash_of(std::string_view text) {
    constexpr std::uint64_t kOdd = 0x9e3779b97f4a7c15;
    const auto absorb = [](std::uint64_t hash, std::uint64_t word) {
        hash = (hash ^ word) * kOdd;
        return hash ^ (hash >> 32);
    };
    std::uint64_t hash = text.size() * kOdd;
    for (std::size_t at = 0; at + kWordBytes < text.size(); at += kWordBytes)
        hash = absorb(hash, word_at(text, at));
    return absorb(absorb(hash, last_word(text)), 0);
}

}  // namespace balloc::serving
