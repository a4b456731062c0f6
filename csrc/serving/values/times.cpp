#include "serving/values/times.hpp"

#include <array>
#include <charconv>
#include <cstdlib>

namespace balloc::serving {
namespace {

// The calendar repeats every 400 years. Counting its years from March puts each leap day last
// (Hinnant's date algorithms).
constexpr std::int64_t kDaysPerEra = 146'097, kYearsPerEra = 400;
constexpr std::int64_t kDaysBefore1970 = 719'468;  // since 1 March of the year 0

constexpr std::array<std::string_view, 7> kWeekdays{"Monday", "Tuesday",  "Wednesday", "Thursday",
                                                    "Friday", "Saturday", "Sunday"};
constexpr std::size_t kShortName = 3;
constexpr int kFirstWeekday = 3;  // 1970 began on a Thursday

struct CivilDate {
    std::int64_t year, month, day;
};

CivilDate civil_date(std::int64_t number) {
    const std::int64_t era = floor_divide(number + kDaysBefore1970, kDaysPerEra);
    const std::int64_t in_era = floor_modulo(number + kDaysBefore1970, kDaysPerEra);
    const std::int64_t year = (in_era - in_era / 1460 + in_era / 36'524 - in_era / 146'096) / 365;
    const std::int64_t in_year = in_era - (365 * year + year / 4 - year / 100);
    const std::int64_t since_march = (5 * in_year + 2) / 153;
    return {era * kYearsPerEra + year + (since_march >= 10 ? 1 : 0), (since_march + 2) % 12 + 1,
            in_year - (153 * since_march + 2) / 5 + 1};
}

// Writes a mark, unless it is zero, and then a number with at least so many digits.
char* put(char* out, char mark, std::int64_t number, int width) {
    if (mark != '\0') *out++ = mark;
    std::array<char, 20> digits;
    char* const end = std::to_chars(digits.data(), digits.data() + digits.size(), number).ptr;
    out = std::fill_n(out, std::max<std::ptrdiff_t>(width - (end - digits.data()), 0), '0');
    return std::copy(digits.data(), end, out);
}

Instant offset_after(const std::vector<Instant>& marks, const std::vector<Instant>& offsets,
                     Instant time) {
    return offsets[std::ranges::upper_bound(marks, time) - marks.begin()];
}

}  // namespace

Time Time::of(std::int64_t ticks, std::int64_t ticks_per_second) {
    constexpr std::int64_t kMost = kForever / kTicksPerSecond - 2 * kSecondsPerDay;
    const std::int64_t rest = floor_modulo(ticks, ticks_per_second);
    return {std::clamp(floor_divide(ticks, ticks_per_second), -kMost, kMost),
            static_cast<std::int32_t>(rest * (kNanosPerSecond / ticks_per_second))};
}

std::int64_t day_number(std::int64_t year, int month, int day) {
    year -= month <= 2 ? 1 : 0;
    const std::int64_t in_era = floor_modulo(year, kYearsPerEra);
    const std::int64_t in_year = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
    return floor_divide(year, kYearsPerEra) * kDaysPerEra + 365 * in_era + in_era / 4 -
           in_era / 100 + in_year - kDaysBefore1970;
}

std::int64_t month_start(std::int64_t day) { return day + 1 - civil_date(day).day; }

std::string_view spelling_of(const Moment& moment, Arena& arena) {
    constexpr std::size_t kLongest = 64;
    char* const start = arena.allocate<char>(kLongest);
    const CivilDate date = civil_date(moment.local.day());
    char* out = put(put(put(start, '\0', date.year, 4), '-', date.month, 2), '-', date.day, 2);
    if (moment.days != 0) return {start, out};
    const auto [seconds, nanos] = moment.local.of_day();
    out =
        put(put(put(out, ' ', seconds / 3600, 2), ':', seconds / 60 % 60, 2), ':', seconds % 60, 2);
    if (nanos != 0)
        out = nanos % 1000 == 0 ? put(out, '.', nanos / 1000, 6) : put(out, '.', nanos, 9);
    if (!moment.zoned) return {start, out};
    const int minutes = std::abs(moment.offset) / 60;
    return {start,
            put(put(out, moment.offset < 0 ? '-' : '+', minutes / 60, 2), ':', minutes % 60, 2)};
}

std::string ambiguous_date(const SpelledTime& date, Arena& arena) {
    return "which is ambiguous: it may mean " + std::string(spelling_of(date.moment, arena)) +
           " or " + std::string(spelling_of(date.month_first, arena)) +
           ", and no other date shows whether the day or the month comes first; write it in one of"
           " those ISO forms";
}

std::string_view weekday_of(const Moment& moment) {
    return kWeekdays[floor_modulo(moment.local.day() + kFirstWeekday, 7)].substr(0, kShortName);
}

std::string_view as_weekday(std::string_view text) {
    for (const std::string_view name : kWeekdays) {
        if (text.size() >= kShortName &&
            std::ranges::equal(text, name.substr(0, text.size()), {}, lower, lower))
            return name.substr(0, kShortName);
    }
    return text;
}

Clock::Clock(std::vector<Instant> changes, std::vector<Instant> offsets)
    : changes_(std::move(changes)), offsets_(std::move(offsets)) {
    const auto all_within = [](const std::vector<Instant>& ticks, Instant most) {
        return std::ranges::all_of(ticks,
                                   [&](Instant tick) { return -most <= tick && tick <= most; });
    };
    if (offsets_.size() != changes_.size() + 1 || !all_within(changes_, kForever) ||
        !all_within(offsets_, kSecondsPerDay * kTicksPerSecond) ||
        std::ranges::adjacent_find(changes_, std::greater_equal()) != changes_.end()) {
        throw BadInput("a clock needs rising changes, and an offset before and after each");
    }
    for (std::size_t k = 0; k < changes_.size(); ++k)
        passed_.push_back(changes_[k] + std::max(offsets_[k], offsets_[k + 1]));
}

Instant Clock::local(Instant instant) const {
    return instant + offset_after(changes_, offsets_, instant);
}

Instant Clock::instant(Instant local) const {
    return local - offset_after(passed_, offsets_, local);
}

Moment Clock::shown(Moment moment) const {
    const Time given = moment.instant();
    const Instant offset = offset_after(moment.zoned ? changes_ : passed_, offsets_, given.ticks());
    moment.offset = static_cast<std::int32_t>(offset / kTicksPerSecond);
    if (moment.zoned) moment.local = given.plus(moment.offset);
    moment.zoned = true;
    return moment;
}

}  // namespace balloc::serving
