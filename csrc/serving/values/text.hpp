// Spellings: of a cell, of a column's name, of a list, and of a value in a message.
#pragma once

#include <stdexcept>
#include <string>

#include "serving/values/unicode.hpp"

namespace balloc::serving {

// A rule, a request or a file that breaks the documented rules. Python sees an InputError.
class BadInput : public std::invalid_argument {
  public:
    using std::invalid_argument::invalid_argument;
};

[[nodiscard]] inline bool is_digit(char32_t code) { return code >= '0' && code <= '9'; }
[[nodiscard]] inline char lower(char letter) {
    return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter + ('a' - 'A')) : letter;
}
[[nodiscard]] inline bool is_letter(char code) { return lower(code) >= 'a' && lower(code) <= 'z'; }

// Whether a text is this lower-case ASCII word, in any case.
[[nodiscard]] inline bool is_word(std::string_view text, std::string_view word) {
    return std::ranges::equal(text, word, {}, lower);
}

// Where the white space from `at` on ends.
[[nodiscard]] std::size_t skip_spaces(std::string_view text, std::size_t at);

// A text as it is compared: stripped, composed, and with true and false in lower case. It is empty
// if the value is missing.
[[nodiscard]] std::string_view tidy_in_full(std::string_view text, Arena& arena);
[[nodiscard]] inline std::string_view tidy(std::string_view text, Arena& arena) {
    const bool is_tidy =
        is_ascii(text) && !text.empty() && text.front() > ' ' && text.back() > ' ' &&
        (text.size() > std::string_view("false").size() || lower(text.back()) != 'e');
    return is_tidy ? text : tidy_in_full(text, arena);
}

// A column's name without case, spaces, dashes and underscores.
[[nodiscard]] std::string_view header_key(std::string_view name, Arena& arena);

// In quotes, as Python's repr() writes it.
[[nodiscard]] std::string in_quotes(std::string_view text);

// The place of the quote that closes the one at `opening`, or npos. A doubled quote stands for
// itself, unless nothing after it closes the text.
[[nodiscard]] std::size_t closing_quote(std::string_view text, std::size_t opening);

// What stands between two such quotes, with each doubled one made single.
[[nodiscard]] std::string_view unquoted(std::string_view text, std::size_t opening,
                                        std::size_t closing, Arena& arena);

[[nodiscard]] inline bool spells_list(std::string_view text) {
    return text.starts_with('[') && text.ends_with(']');
}

// The next member of a list that is spelled [a, 'b, c'], from `at` on. `inside` is what stands
// between the brackets. Quoted members need no comma, since that is how NumPy prints an array.
[[nodiscard]] std::string_view next_member(std::string_view inside, std::size_t& at, Arena& arena);

}  // namespace balloc::serving
