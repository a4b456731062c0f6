#include "serving/values/value.hpp"

namespace balloc::serving {
namespace {

// A member is quoted if it would otherwise be split, or lose its own quotes.
std::string_view spelling_of_list(View<Cell> members, Arena& arena) {
    auto* const texts = arena.allocate<std::string_view>(members.size());
    std::size_t room = 2;
    for (std::size_t k = 0; k < members.size(); ++k) {
        texts[k] = spelling_of(members[k], arena);
        room += 2 * texts[k].size() + 4;
    }
    char* const start = arena.allocate<char>(room);
    char* out = start;
    *out++ = '[';
    for (const std::string_view text : View<std::string_view>(texts, members.size())) {
        if (text.empty()) continue;
        if (out > start + 1) out = std::copy_n(", ", 2, out);
        const bool quoted =
            text[0] == '\'' || text[0] == '"' || text.find(',') != std::string_view::npos;
        if (quoted) *out++ = '"';
        for (const char byte : text) out = std::fill_n(out, quoted && byte == '"' ? 2 : 1, byte);
        if (quoted) *out++ = '"';
    }
    *out++ = ']';
    return {start, out};
}

// A byte of a longer character may belong to a full-width digit.
bool may_have_digit(std::string_view text) {
    return std::ranges::any_of(text,
                               [](unsigned char byte) { return is_digit(byte) || byte >= 0x80; });
}

// Whether a typed value's spelling is also that of a code: 2B, CAD101, or 2011-12.
bool may_be_code(std::string_view text) {
    const auto all_digits = [](std::string_view part) {
        return std::ranges::all_of(part, [](char code) { return is_digit(code); });
    };
    if (text.size() == 7 && text[4] == '-')
        return all_digits(text.substr(0, 4)) && all_digits(text.substr(5));
    return std::ranges::all_of(text, [](char code) { return is_digit(code) || is_letter(code); }) &&
           !is_bare_number(text);
}

}  // namespace

std::string_view spelling_of(const Cell& cell, Arena& arena) {
    if (cell.is_text()) return tidy(cell.text(), arena);
    if (cell.kind() == Cell::Kind::list) return spelling_of_list(cell.members(), arena);
    if (!cell.text().empty()) return cell.text();
    if (cell.kind() == Cell::Kind::integer) return spelling_of(cell.integer(), arena);
    if (cell.kind() == Cell::Kind::real) return spelling_of(cell.real(), arena);
    return cell.kind() == Cell::Kind::moment ? spelling_of(cell.moment(), arena) : "";
}

Meaning meaning_of(std::string_view text, Notation notation, bool codes, Arena& arena) {
    if (text.size() > kLongestTypedText && count_characters(text) > kLongestTypedText) return {};
    if (!may_have_digit(text) || (codes && !is_bare_number(text))) return {};
    // No number has a dash between digits, and every ISO date has.
    const bool dashed = text.size() > 4 && text[4] == '-' && is_digit(text[3]);
    Meaning meaning{dashed ? std::nullopt : read_number(text, notation.decimal, arena)};
    if (meaning.number) return meaning;
    meaning.time = read_time(text, notation.date_order, arena);
    if (meaning.is(SpelledTime::Kind::none) && text.find('.') != std::string_view::npos)
        meaning.version = read_version(text, arena);
    return meaning;
}

Meaning meaning_of(const Cell& cell, Notation notation, bool codes, Arena& arena) {
    switch (cell.kind()) {
        case Cell::Kind::integer:
            return {Number{size_of(cell.integer(), arena)}};
        case Cell::Kind::real:
            return {Number{size_of(cell.real(), arena)}};
        case Cell::Kind::moment:
            return {.time = {SpelledTime::Kind::moment, cell.moment()}};
        case Cell::Kind::time_of_day:
            return {.time = {SpelledTime::Kind::time_of_day, cell.moment()}};
        default:
            return meaning_of(cell.text(), notation, codes, arena);
    }
}

Meaning operand_meaning(std::string_view text, const Reading& reading, Arena& arena) {
    if (reading.codes.value_or(true) && may_be_code(text)) return {};
    const Notation notation{DecimalMark::point, reading.notation.date_order};
    return meaning_of(text, notation, reading.codes.value_or(false), arena);
}

}  // namespace balloc::serving
