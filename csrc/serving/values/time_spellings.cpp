// The spellings of dates and times that docs/files.md lists.
#include <array>

#include "serving/values/times.hpp"

namespace balloc::serving {
namespace {

constexpr int kCenturyPivot = 69;  // as in POSIX, a two-digit year from here on is in the 1900s
constexpr std::array<std::string_view, 12> kMonths{"january",   "february", "march",    "april",
                                                   "may",       "june",     "july",     "august",
                                                   "september", "october",  "november", "december"};
// The characters for year, month and day in Chinese and Japanese, as UTF-8.
constexpr std::string_view kYearSign = "\xe5\xb9\xb4", kMonthSign = "\xe6\x9c\x88",
                           kDaySign = "\xe6\x97\xa5";

// What is left of a text. Each call takes something from its front, and says whether it could.
struct Scanner {
    std::string_view rest;

    bool take(char wanted) {
        const bool found = !rest.empty() && lower(rest[0]) == wanted;
        if (found) rest.remove_prefix(1);
        return found;
    }
    bool take(std::string_view wanted) {
        const bool found = is_word(rest.substr(0, wanted.size()), wanted);
        if (found) rest.remove_prefix(wanted.size());
        return found;
    }
    template <class Wanted>
    bool maybe(Wanted wanted) {
        take(wanted);
        return true;
    }
    [[nodiscard]] std::size_t digits() const {
        std::size_t size = 0;
        while (size < rest.size() && is_digit(rest[size])) ++size;
        return size;
    }
    // A whole run of `least` to `most` digits.
    bool number(std::size_t least, std::size_t most, int& value) {
        const std::size_t size = digits();
        if (size < least || size > most) return false;
        value = 0;
        for (const char digit : rest.substr(0, size)) value = 10 * value + (digit - '0');
        rest.remove_prefix(size);
        return true;
    }
    bool short_number(int& value) { return number(1, 2, value); }
    bool sixtieths(int& value) { return number(2, 2, value) && value < 60; }
    bool full_year(int& year) { return number(4, 4, year); }
    bool recent_year(int& year) { return full_year(year) && year >= 1900 && year < 2100; }
    bool any_year(int& year) {
        if (!number(2, 2, year)) return full_year(year);
        year += year >= kCenturyPivot ? 1900 : 2000;
        return true;
    }
    bool ordinal(int& day) {
        return short_number(day) && (take("st") || take("nd") || take("rd") || maybe("th"));
    }
    // A month's name, or its first three or four letters.
    bool month_name(int& month) {
        const std::string_view name(rest.begin(), std::ranges::find_if_not(rest, is_letter));
        rest.remove_prefix(name.size());
        month = 0;
        for (const std::string_view known : kMonths) {
            ++month;
            const bool is_short = name.size() == 3 || name.size() == 4;
            if (is_word(name, is_short ? known.substr(0, name.size()) : known)) return maybe('.');
        }
        return false;
    }
};

struct DateParts {
    int year = 0, month = 0, day = 0;
    bool either_order = false;  // if so, `day` came first in the text
};

using DateForm = bool (*)(Scanner&, DateParts&);
constexpr std::array<DateForm, 8> kDateForms{
    [](Scanner& s, DateParts& d) {  // 2027-03-02
        return s.full_year(d.year) && (s.take('-') || s.take('/')) && s.short_number(d.month) &&
               (s.take('-') || s.take('/')) && s.short_number(d.day);
    },
    [](Scanner& s, DateParts& d) {  // 3/14/26
        d.either_order = true;
        return s.short_number(d.day) && s.take('/') && s.short_number(d.month) && s.take('/') &&
               s.any_year(d.year);
    },
    [](Scanner& s, DateParts& d) {  // 14-03-2026
        d.either_order = true;
        return s.short_number(d.day) && s.take('-') && s.short_number(d.month) && s.take('-') &&
               s.full_year(d.year);
    },
    [](Scanner& s, DateParts& d) {  // 14. 3. 2026
        return s.short_number(d.day) && s.take('.') && s.maybe(' ') && s.short_number(d.month) &&
               s.take('.') && s.maybe(' ') && s.recent_year(d.year);
    },
    [](Scanner& s, DateParts& d) {  // 2026.03.14
        return s.recent_year(d.year) && s.take('.') && s.number(2, 2, d.month) && s.take('.') &&
               s.number(2, 2, d.day);
    },
    [](Scanner& s, DateParts& d) {
        return s.full_year(d.year) && s.take(kYearSign) && s.short_number(d.month) &&
               s.take(kMonthSign) && s.short_number(d.day) && s.take(kDaySign);
    },
    [](Scanner& s, DateParts& d) {  // 14th Mar 2026
        return s.ordinal(d.day) && (s.take('-') || s.take(' ')) && s.month_name(d.month) &&
               s.maybe(',') && (s.take('-') || s.take(' ')) && s.any_year(d.year);
    },
    [](Scanner& s, DateParts& d) {  // March 14, 2026
        return s.month_name(d.month) && s.take(' ') && s.ordinal(d.day) && s.maybe(',') &&
               s.take(' ') && s.full_year(d.year);
    },
};

std::int32_t take_nanos(Scanner& scanner) {
    const std::string_view digits = scanner.rest.substr(0, scanner.digits());
    scanner.rest.remove_prefix(digits.size());
    std::int32_t nanos = 0;
    for (std::size_t k = 0; k < 9; ++k)
        nanos = 10 * nanos + (k < digits.size() ? digits[k] - '0' : 0);
    return nanos;
}

// Takes am or pm, and returns the hours that it adds.
std::optional<int> take_half_day(Scanner& scanner) {
    Scanner ahead = scanner;
    const char first = ahead.rest.empty() ? '\0' : ahead.rest[0];
    if (first == ' ' || (first >= '\t' && first <= '\r')) ahead.rest.remove_prefix(1);
    const bool afternoon = ahead.take('p');
    if (!((afternoon || ahead.take('a')) && ahead.maybe('.') && ahead.take('m') &&
          ahead.maybe('.')))
        return {};
    scanner = ahead;
    return afternoon ? 12 : 0;
}

// Takes 9, 9:30, 9:30:15.5 or 9pm. A bare hour is a time only after a date.
std::optional<Time> take_clock(Scanner& scanner, bool after_date) {
    int hour = 0, minute = 0, second = 0;
    std::int32_t nanos = 0;
    if (!scanner.short_number(hour)) return {};
    const bool has_minutes = scanner.take(':');
    if (has_minutes && !scanner.sixtieths(minute)) return {};
    if (has_minutes && scanner.take(':')) {
        if (!scanner.sixtieths(second)) return {};
        if (scanner.take('.') || scanner.take(',')) {
            if (scanner.digits() == 0) return {};
            nanos = take_nanos(scanner);
        }
    }
    if (const std::optional<int> half = take_half_day(scanner)) {
        if (hour < 1 || hour > 12) return {};
        hour = hour % 12 + *half;
    } else if (!has_minutes && !after_date) {
        return {};
    }
    return Time{(hour * 60 + minute) * 60 + second, nanos};
}

// Takes Z, UTC, +01:00, GMT-5 or +0530.
bool take_zone(Scanner& scanner, Moment& moment) {
    moment.zoned = true;
    if (scanner.take('z')) return true;
    if ((scanner.take("utc") || scanner.take("gmt")) && scanner.rest.empty()) return true;
    const bool behind = scanner.take('-');
    if (!behind && !scanner.take('+')) return false;
    int hours = 0, minutes = 0;
    if (scanner.number(3, 4, hours)) {
        minutes = hours % 100, hours /= 100;
    } else if (!scanner.short_number(hours) || (scanner.take(':') && !scanner.sixtieths(minutes))) {
        return false;
    }
    moment.offset = (behind ? -60 : 60) * (60 * hours + minutes);
    return hours < 20 && minutes < 60;
}

// What follows a date, as a moment of the first day of 1970.
std::optional<Moment> read_after_date(Scanner scanner) {
    if (scanner.rest.empty()) return Moment{.local = {}, .days = 1};
    if (!scanner.take('t')) {
        if (!(scanner.maybe(',') && scanner.take(' '))) return {};
        while (scanner.rest.starts_with(' ')) scanner.take(' ');
    }
    const std::optional<Time> clock = take_clock(scanner, true);
    if (!clock || Time{kSecondsPerDay}.place() < clock->place()) return {};
    Moment moment{*clock};
    scanner.take(' ');
    if (!scanner.rest.empty() && !(take_zone(scanner, moment) && scanner.rest.empty())) return {};
    return moment;
}

int days_in_month(int year, int month) {
    if (month != 2) return 30 + (month + month / 8) % 2;
    return year % 4 == 0 && (year % 100 != 0 || year % 400 == 0) ? 29 : 28;
}

std::optional<Moment> on_day(Moment moment, int year, int month, int day) {
    if (year < 1 || month < 1 || month > 12 || day < 1 || day > days_in_month(year, month))
        return {};
    moment.local.seconds += day_number(year, month, day) * kSecondsPerDay;
    return moment;
}

SpelledTime dated(const DateParts& date, const Moment& clock, DateOrder order) {
    using Kind = SpelledTime::Kind;
    std::optional<Moment> day_first = on_day(clock, date.year, date.month, date.day);
    if (!date.either_order)
        return day_first ? SpelledTime{Kind::moment, *day_first} : SpelledTime{};
    std::optional<Moment> month_first = on_day(clock, date.year, date.day, date.month);
    if (day_first && month_first) {
        if (order == DateOrder::none && date.day != date.month)
            return {Kind::undecided, *day_first, *month_first};
        return {Kind::moment, order == DateOrder::day_first ? *day_first : *month_first};
    }
    std::optional<Moment>& only = day_first ? day_first : month_first;
    if (!only) return {};
    only->order = day_first ? DateOrder::day_first : DateOrder::month_first;
    return {Kind::moment, *only};
}

// Spreadsheets and browsers put spaces that do not break into their dates.
std::string_view with_plain_spaces(std::string_view text, Arena& arena) {
    if (is_ascii(text)) return text;
    char* const start = arena.allocate<char>(text.size());
    char* out = start;
    for (std::size_t at = 0; at < text.size();) {
        const char32_t code = decode(text, at);
        out = encode(code == 0xa0 || code == 0x202f ? U' ' : code, out);
    }
    return {start, out};
}

}  // namespace

SpelledTime read_time(std::string_view text, DateOrder order, Arena& arena) {
    const Scanner whole{with_plain_spaces(text, arena)};
    for (const DateForm form : kDateForms) {
        Scanner scanner = whole;
        if (DateParts date; form(scanner, date)) {
            const std::optional<Moment> clock = read_after_date(scanner);
            return clock ? dated(date, *clock, order) : SpelledTime{};
        }
    }
    Scanner scanner = whole;
    if (DateParts date{.day = 1}; scanner.recent_year(date.year) && scanner.take('-') &&
                                  scanner.number(2, 2, date.month) && scanner.rest.empty()) {
        const auto days = static_cast<std::uint8_t>(days_in_month(date.year, date.month));
        return dated(date, {.local = {}, .days = days}, order);
    }
    scanner = whole;
    const std::optional<Time> clock = take_clock(scanner, false);
    if (!clock || !scanner.rest.empty()) return {};
    return {SpelledTime::Kind::time_of_day, {*clock}};
}

}  // namespace balloc::serving
