#include "serving/terms/cap_rules.hpp"

#include <algorithm>
#include <stdexcept>

namespace balloc {
namespace {

constexpr std::int64_t kMicrosecondsInHour = 3'600'000'000;
constexpr Hour kHoursInDay = 24;
constexpr Hour kHoursInWeek = 7 * kHoursInDay;
constexpr Hour kFirstMonday = 4 * kHoursInDay;  // 1970 began on a Thursday
// Far beyond any date, with room to add a week.
constexpr std::int64_t kFarthestHour = std::int64_t{1} << 30;

template <class Integer>
Integer floor_divided(Integer value, Integer by) {
    return value / by - (value % by < 0 ? 1 : 0);
}

}  // namespace

Hour hour_of(std::int64_t local_time) {
    const std::int64_t hour = floor_divided(local_time, kMicrosecondsInHour);
    return static_cast<Hour>(std::clamp(hour, -kFarthestHour, kFarthestHour));
}

std::array<Hour, kWindows> window_ends(std::int64_t local_time) {
    const Hour hour = hour_of(local_time);
    const Hour day = floor_divided(hour, kHoursInDay);
    const Hour week = floor_divided(hour - kFirstMonday, kHoursInWeek);
    return {hour + 1, (day + 1) * kHoursInDay, (week + 1) * kHoursInWeek + kFirstMonday,
            kEndOfFlight};
}

CapRules::CapRules(View<std::uint64_t> id_keys, View<double> limits,
                   View<std::int64_t> flight_ends) {
    if (limits.size() != kWindows * id_keys.size() || flight_ends.size() != id_keys.size()) {
        throw std::invalid_argument("the caps by user do not have one entry for each contract");
    }
    constexpr double kHighestLimit = std::numeric_limits<std::uint32_t>::max();
    starts_.push_back(0);
    for (Index contract = 0; contract < count(id_keys); ++contract) {
        for (int window = 0; window < kWindows; ++window) {
            const double limit = limits[kWindows * contract + window];
            if (!(limit >= 1)) throw std::invalid_argument("a cap by user must be at least 1");
            if (limit > kHighestLimit) continue;
            const CapKey key = id_keys[contract] / kWindows * kWindows + window;
            place_of_.emplace(key, count(caps_));
            caps_.push_back({key, contract, static_cast<std::uint32_t>(limit)});
        }
        starts_.push_back(count(caps_));
        flight_ends_.push_back(hour_of(flight_ends[contract]) + 1);
    }
}

}  // namespace balloc
