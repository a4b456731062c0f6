// A cell as a request gives it, and its value: a spelling, and what that means.
//
// The meanings are those of "Values" in docs/files.md. balloc._io.values has them too, for the
// tables that Python reads, and tests/rules/test_matcher.py holds the two together.
#pragma once

#include <bit>
#include <cmath>

#include "core/types.hpp"
#include "serving/values/times.hpp"

namespace balloc::serving {

// How to read text that reads both ways. `none` leaves it open.
struct Notation {
    DecimalMark decimal = DecimalMark::none;
    DateOrder date_order = DateOrder::none;

    [[nodiscard]] Notation or_else(Notation other) const {
        return {decimal != DecimalMark::none ? decimal : other.decimal,
                date_order != DateOrder::none ? date_order : other.date_order};
    }
};

// What a column of the supply table showed, and one value alone cannot. docs/plan-format.md has
// the fields.
struct Reading {
    Notation notation;
    bool versions = false, bracketed_words = false, weekday = false;
    std::optional<bool> codes;
    std::vector<std::string> exact, levels;
    std::optional<Clock> clock;
};

// Borrows its text or its members.
class Cell {
  public:
    enum class Kind : std::uint8_t {
        absent,   // the request has no such field
        missing,  // it has, but with nothing in it
        text,
        word,  // text that is never a list, such as the spelling of an object
        integer,
        real,
        moment,
        time_of_day,
        list,
    };

    Cell() = default;
    [[nodiscard]] static Cell missing() { return Cell(Kind::missing); }
    [[nodiscard]] static Cell of_text(std::string_view text) {
        return Cell(Kind::text).spelled(text);
    }
    [[nodiscard]] static Cell of_word(std::string_view text) {
        return Cell(Kind::word).spelled(text);
    }
    [[nodiscard]] static Cell of_bool(bool truth) { return of_word(truth ? "true" : "false"); }
    [[nodiscard]] static Cell of_integer(std::int64_t number) {
        return Cell(Kind::integer, number);
    }
    [[nodiscard]] static Cell of_real(double number) {
        return std::isnan(number) ? missing()
                                  : Cell(Kind::real, std::bit_cast<std::int64_t>(number));
    }
    [[nodiscard]] static Cell of_moment(const Moment& moment) {
        Cell cell(Kind::moment, moment.local.seconds);
        cell.nanos_ = moment.local.nanos, cell.offset_ = moment.offset;
        cell.days_ = moment.days, cell.zoned_ = moment.zoned;
        return cell;
    }
    [[nodiscard]] static Cell of_time_of_day(Time time, std::string_view spelling) {
        Cell cell(Kind::time_of_day, time.seconds);
        cell.nanos_ = time.nanos;
        return cell.spelled(spelling);
    }
    [[nodiscard]] static Cell of_list(const Cell* members, std::size_t size) {
        Cell cell(Kind::list);
        cell.data_ = members, cell.size_ = size;
        return cell;
    }
    // The same single value with a spelling of its own.
    [[nodiscard]] Cell spelled(std::string_view text) const {
        Cell cell = *this;
        cell.data_ = text.data(), cell.size_ = text.size();
        return cell;
    }

    [[nodiscard]] Kind kind() const { return kind_; }
    [[nodiscard]] bool is_text() const { return kind_ == Kind::text || kind_ == Kind::word; }
    [[nodiscard]] std::string_view text() const { return {static_cast<const char*>(data_), size_}; }
    [[nodiscard]] View<Cell> members() const { return {static_cast<const Cell*>(data_), size_}; }
    [[nodiscard]] std::int64_t integer() const { return bits_; }
    [[nodiscard]] double real() const { return std::bit_cast<double>(bits_); }
    [[nodiscard]] Moment moment() const { return {{bits_, nanos_}, offset_, days_, zoned_}; }

    // What the other cells of its column show. It goes before the notation of the plan.
    Notation notation;

  private:
    explicit Cell(Kind kind, std::int64_t bits = 0) : kind_(kind), bits_(bits) {}

    Kind kind_ = Kind::absent;
    std::uint8_t days_ = 0;
    bool zoned_ = false;
    std::int32_t nanos_ = 0, offset_ = 0;
    std::int64_t bits_ = 0;
    const void* data_ = nullptr;
    std::size_t size_ = 0;
};

// What a single value means, if it is more than its spelling. At most one of the three is set.
struct Meaning {
    std::optional<Number> number = {};
    SpelledTime time = {};
    std::optional<Place> version = {};

    [[nodiscard]] bool is(SpelledTime::Kind kind) const { return time.kind == kind; }
};

// The spelling of any cell. It is empty if the cell is missing.
[[nodiscard]] std::string_view spelling_of(const Cell& cell, Arena& arena);

// The meaning of a tidy text that is no list. Among `codes` only a bare number has one.
[[nodiscard]] Meaning meaning_of(std::string_view text, Notation notation, bool codes,
                                 Arena& arena);

// The meaning of a single cell from for_each_member(). A typed one is taken as it is.
[[nodiscard]] Meaning meaning_of(const Cell& cell, Notation notation, bool codes, Arena& arena);

// The meaning of a value that a rule names. Its decimal mark is a point, whatever the table's is.
[[nodiscard]] Meaning operand_meaning(std::string_view text, const Reading& reading, Arena& arena);

// What a cell turned out to be.
enum class Shape : std::uint8_t { missing, single, list };

// Calls visit(single) for the cell, or for each member of its lists. Their text is tidy, and none
// is missing.
template <class Visit>
Shape for_each_member(const Cell& cell, bool bracketed_words, Arena& arena, const Visit& visit) {
    if (cell.kind() == Cell::Kind::absent || cell.kind() == Cell::Kind::missing)
        return Shape::missing;
    if (cell.kind() == Cell::Kind::list) {
        for (const Cell& member : cell.members())
            for_each_member(member, bracketed_words, arena, visit);
        return Shape::list;
    }
    if (!cell.is_text()) {
        visit(cell);
        return Shape::single;
    }
    const std::string_view text = tidy(cell.text(), arena);
    if (text.empty()) return Shape::missing;
    if (cell.kind() == Cell::Kind::word || bracketed_words || !spells_list(text)) {
        visit(Cell::of_word(text));
        return Shape::single;
    }
    const std::string_view inside = text.substr(1, text.size() - 2);
    for (std::size_t at = 0; at < inside.size();) {
        const std::string_view member = next_member(inside, at, arena);
        if (!member.empty()) visit(Cell::of_word(member));
    }
    return Shape::list;
}

}  // namespace balloc::serving
