// UTF-8, white space, composition and case, each as Python has it.
//
// Any bytes are safe to pass. A surrogate counts as a character, and so does each byte that is no
// part of one.
#pragma once

#include <string>
#include <string_view>

#include "serving/values/arena.hpp"
#include "serving/values/words.hpp"

namespace balloc::serving {

// A byte that begins no character is decoded as this plus its value, and is encoded back as it was.
inline constexpr char32_t kStrayByte = 0x110000;
inline constexpr std::size_t kLongestCharacter = 4;  // bytes

// The character at `at`, which must be before the end. Moves `at` past it.
[[nodiscard]] char32_t decode_long(std::string_view text, std::size_t& at);
[[nodiscard]] inline char32_t decode(std::string_view text, std::size_t& at) {
    const auto first = static_cast<unsigned char>(text[at]);
    if (first >= 0x80) return decode_long(text, at);
    ++at;
    return first;
}

// Writes a character, and returns where it ends.
char* encode(char32_t code, char* out);

[[nodiscard]] inline bool is_space(char32_t code) {
    if (code <= ' ') return code >= 0x1c || (code >= '\t' && code <= '\r');
    if (code < 0x85) return false;
    return code == 0x85 || code == 0xa0 || code == 0x1680 || (code >= 0x2000 && code <= 0x200a) ||
           code == 0x2028 || code == 0x2029 || code == 0x202f || code == 0x205f || code == 0x3000;
}

// Whether it has no stray byte.
[[nodiscard]] bool is_utf8(std::string_view text);

[[nodiscard]] std::size_t count_characters(std::string_view text);

// The characters from number `first` to before number `end`, as far as there are any.
[[nodiscard]] std::string_view characters(std::string_view text, std::size_t first,
                                          std::size_t end);

// Normalisation form C (Unicode Standard Annex 15). Most text is returned as it is.
[[nodiscard]] std::string_view composed(std::string_view text, Arena& arena);

// Writes the up to three characters of a character's case folding, and returns where they end.
char* fold_case(char32_t code, char* out);

}  // namespace balloc::serving
