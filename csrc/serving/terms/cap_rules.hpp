// A book's caps by user, and the windows of time in which they count.
//
// All times here are local: microseconds since 1970 on the book's clock. So a day runs from
// midnight to midnight, and an hour that the clock repeats is one window.
#pragma once

#include <array>
#include <cstdint>
#include <unordered_map>

#include "core/types.hpp"

namespace balloc {

enum Window : std::uint8_t { kHourWindow, kDayWindow, kWeekWindow, kFlightWindow };
inline constexpr int kWindows = 4;

using Hour = std::int32_t;  // since 1970
// A flight's end can be edited, so its counters do not hold it.
inline constexpr Hour kEndOfFlight = std::numeric_limits<Hour>::max();

[[nodiscard]] Hour hour_of(std::int64_t local_time);
// The first hour after each window that holds a time. A week starts on Monday.
[[nodiscard]] std::array<Hour, kWindows> window_ends(std::int64_t local_time);

// A contract's id and a window in one word, which outlasts changes to the book.
using CapKey = std::uint64_t;
[[nodiscard]] inline Window window_of(CapKey key) { return static_cast<Window>(key % kWindows); }

// It never changes, so threads may share it.
class CapRules {
  public:
    struct Cap {
        CapKey key;
        Index contract;
        std::uint32_t limit;
    };

    // `id_keys` are hashes of the contracts' ids, and `limits` has kWindows numbers for each, with
    // infinity for no cap. Throws std::invalid_argument if the sizes disagree or a limit is
    // below 1.
    CapRules(View<std::uint64_t> id_keys, View<double> limits, View<std::int64_t> flight_ends);

    [[nodiscard]] bool empty() const { return caps_.empty(); }
    [[nodiscard]] View<Cap> caps_of(Index contract) const {
        return View<Cap>(caps_).subspan(starts_[contract],
                                        starts_[contract + 1] - starts_[contract]);
    }
    [[nodiscard]] bool is_capped(Index contract) const {
        return starts_[contract] < starts_[contract + 1];
    }
    // Null if the book no longer has such a cap.
    [[nodiscard]] const Cap* find(CapKey key) const {
        const auto found = place_of_.find(key);
        return found == place_of_.end() ? nullptr : &caps_[found->second];
    }
    [[nodiscard]] Hour flight_end(Index contract) const { return flight_ends_[contract]; }

  private:
    std::vector<Cap> caps_;
    std::vector<Index> starts_;
    std::vector<Hour> flight_ends_;
    std::unordered_map<CapKey, Index> place_of_;
};

}  // namespace balloc
