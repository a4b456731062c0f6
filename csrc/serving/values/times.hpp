// Dates, timestamps and times of day, and the clock of a time zone.
#pragma once

#include <limits>
#include <vector>

#include "serving/values/numbers.hpp"

namespace balloc::serving {

// Microseconds since 1970, in UTC or on a clock.
using Instant = std::int64_t;
inline constexpr Instant kNoTime = std::numeric_limits<Instant>::min();
inline constexpr Instant kForever = Instant{1} << 61;  // beyond any date, with room to add to it

inline constexpr std::int64_t kSecondsPerDay = 86'400, kTicksPerSecond = 1'000'000;
inline constexpr std::int64_t kNanosPerSecond = 1'000'000'000;

[[nodiscard]] inline std::int64_t floor_divide(std::int64_t a, std::int64_t b) {
    return a / b - (a % b < 0 ? 1 : 0);
}
[[nodiscard]] inline std::int64_t floor_modulo(std::int64_t a, std::int64_t b) {
    return a % b + (a % b < 0 ? b : 0);
}

// A span of time, or a time since 1970. Nanoseconds alone would not reach from year 1 to 9999.
struct Time {
    std::int64_t seconds = 0;
    std::int32_t nanos = 0;

    // Times beyond kForever are taken as that, so that no later sum overflows.
    [[nodiscard]] static Time of(std::int64_t ticks, std::int64_t ticks_per_second);

    [[nodiscard]] Time plus(std::int64_t more) const { return {seconds + more, nanos}; }
    [[nodiscard]] std::int64_t day() const { return floor_divide(seconds, kSecondsPerDay); }
    [[nodiscard]] Time of_day() const { return {floor_modulo(seconds, kSecondsPerDay), nanos}; }
    [[nodiscard]] Instant ticks() const { return seconds * kTicksPerSecond + nanos / 1000; }
    [[nodiscard]] Place place() const { return {static_cast<double>(seconds), nanos}; }
};

enum class DateOrder : std::uint8_t { none, day_first, month_first };

// A timestamp, or the start of a day or a month.
struct Moment {
    Time local;  // on the clock that it was written by
    std::int32_t offset =
        0;                  // of that clock from UTC, in seconds. Without a zone it counts as UTC.
    std::uint8_t days = 0;  // the length of the day or the month; 0 for a timestamp
    bool zoned = false;
    DateOrder order = DateOrder::none;  // that the spelling shows

    [[nodiscard]] Time instant() const { return local.plus(-offset); }
};

// Days since 1970 in the Gregorian calendar.
[[nodiscard]] std::int64_t day_number(std::int64_t year, int month, int day);

// The number of the first day of the month that holds this day.
[[nodiscard]] std::int64_t month_start(std::int64_t day);

// As Python prints a date or a datetime.
[[nodiscard]] std::string_view spelling_of(const Moment& moment, Arena& arena);

// What a text says of time.
struct SpelledTime {
    enum class Kind : std::uint8_t { none, moment, undecided, time_of_day };

    Kind kind = Kind::none;
    Moment moment = {};  // a time of day is its `local`; an undecided date has its day first here
    Moment month_first = {};  // the other reading of a date such as 03/04/2026
};

// `order` decides only where a date reads both ways.
[[nodiscard]] SpelledTime read_time(std::string_view text, DateOrder order, Arena& arena);

// The end of a message about a date that reads both ways.
[[nodiscard]] std::string ambiguous_date(const SpelledTime& date, Arena& arena);

// The three-letter name of a moment's day of the week.
[[nodiscard]] std::string_view weekday_of(const Moment& moment);

// That name for a text such as "sat" or "Saturday". Any other text is returned as it is.
[[nodiscard]] std::string_view as_weekday(std::string_view text);

// A time zone as a table: offsets[k] holds before the instant changes[k], and the last without end.
class Clock {
  public:
    Clock() = default;  // of UTC
    // Throws BadInput unless the changes rise, and there is an offset of at most a day around each.
    Clock(std::vector<Instant> changes, std::vector<Instant> offsets);

    // What the clock shows at an instant.
    [[nodiscard]] Instant local(Instant instant) const;
    // When the clock first shows a time. One that it skips is read by the old offset.
    [[nodiscard]] Instant instant(Instant local) const;
    // The same instant as this clock shows it. A moment without a zone is taken to be on it.
    [[nodiscard]] Moment shown(Moment moment) const;

  private:
    std::vector<Instant> changes_, offsets_{0};
    std::vector<Instant> passed_;  // the local time from which each change is behind for good
};

}  // namespace balloc::serving
