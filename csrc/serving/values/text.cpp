#include "serving/values/text.hpp"

#include <array>
#include <cstdio>

namespace balloc::serving {
namespace {

constexpr char32_t kByteOrderMark = 0xfeff;

std::string_view stripped(std::string_view text) {
    text.remove_prefix(skip_spaces(text, 0));
    if (!text.empty() && is_letter(text.back())) return text;
    std::size_t end = 0;
    for (std::size_t at = 0; at < text.size();) {
        if (!is_space(decode(text, at))) end = at;
    }
    return text.substr(0, end);
}

bool is_printable(char32_t code) {
    const bool control = code < ' ' || (code >= 0x7f && code < 0xa0);
    const bool surrogate = code >= 0xd800 && code < 0xe000;
    return code == ' ' || !(control || surrogate || is_space(code) || code == kByteOrderMark ||
                            code >= kStrayByte);
}

std::string escaped(char32_t code) {
    if (code == '\n') return "\\n";
    if (code == '\r') return "\\r";
    if (code == '\t') return "\\t";
    const auto number = static_cast<unsigned>(code % kStrayByte);
    std::array<char, 16> digits{};
    std::snprintf(digits.data(), digits.size(), number < 0x100 ? "\\x%02x" : "\\u%04x", number);
    return digits.data();
}

}  // namespace

std::size_t skip_spaces(std::string_view text, std::size_t at) {
    for (std::size_t next = at; at < text.size() && is_space(decode(text, next));) at = next;
    return at;
}

std::string_view tidy_in_full(std::string_view text, Arena& arena) {
    text = stripped(text);
    if (!is_ascii(text)) return composed(text, arena);
    if (is_word(text, "true")) return "true";
    return is_word(text, "false") ? "false" : text;
}

std::string_view header_key(std::string_view name, Arena& arena) {
    // Folding turns no character into more than three times its bytes.
    char* const start = arena.allocate<char>(3 * name.size());
    char* out = start;
    for (std::size_t at = 0; at < name.size();) {
        const char32_t code = decode(name, at);
        if (is_space(code) || code == '_' || code == '-' || code == kByteOrderMark) continue;
        if (code < 0x80) {
            *out++ = lower(static_cast<char>(code));
        } else {
            out = fold_case(code, out);
        }
    }
    return {start, out};
}

std::string in_quotes(std::string_view text) {
    const auto has = [&](char mark) { return text.find(mark) != std::string_view::npos; };
    const char quote = has('\'') && !has('"') ? '"' : '\'';
    std::string written(1, quote);
    for (std::size_t at = 0; at < text.size();) {
        const std::size_t start = at;
        const char32_t code = decode(text, at);
        if (code == '\\' || code == static_cast<char32_t>(quote)) written += '\\';
        written += is_printable(code) ? std::string(text.substr(start, at - start)) : escaped(code);
    }
    return written + quote;
}

std::size_t closing_quote(std::string_view text, std::size_t opening) {
    const char quote = text[opening];
    std::size_t last_pair = std::string_view::npos;
    for (std::size_t at = text.find(quote, opening + 1); at != std::string_view::npos;
         at = text.find(quote, at + 2)) {
        if (at + 1 == text.size() || text[at + 1] != quote) return at;
        last_pair = at;
    }
    return last_pair;
}

std::string_view unquoted(std::string_view text, std::size_t opening, std::size_t closing,
                          Arena& arena) {
    const char quote = text[opening];
    const std::string_view inside = text.substr(opening + 1, closing - opening - 1);
    if (inside.find(quote) == std::string_view::npos) return inside;
    char* const start = arena.allocate<char>(inside.size());
    char* out = start;
    for (std::size_t at = 0; at < inside.size(); at += inside[at] == quote ? 2 : 1)
        *out++ = inside[at];
    return {start, out};
}

std::string_view next_member(std::string_view inside, std::size_t& at, Arena& arena) {
    const std::size_t start = skip_spaces(inside, at);
    const bool opens = start < inside.size() && (inside[start] == '"' || inside[start] == '\'');
    const std::size_t closing = opens ? closing_quote(inside, start) : std::string_view::npos;
    std::string_view member;
    if (closing != std::string_view::npos) {
        member = unquoted(inside, start, closing, arena);
        at = skip_spaces(inside, closing + 1);
    } else {
        at = std::min(inside.find(',', start), inside.size());
        member = inside.substr(start, at - start);
    }
    if (at < inside.size() && inside[at] == ',') ++at;
    return tidy(member, arena);
}

}  // namespace balloc::serving
