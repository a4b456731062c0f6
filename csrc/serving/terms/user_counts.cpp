#include "serving/terms/user_counts.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "core/check.hpp"
#include "core/random.hpp"

namespace balloc {
namespace {

// The last tenth of the memory is kept for the users that are known already.
constexpr double kMemoryForNewUsers = 0.9;
constexpr std::size_t kHeapOverhead = 16;  // what an allocator adds to a small block
constexpr Hour kHoursForLateRequests = 1;

std::size_t heap_bytes(const std::vector<UserCounter>& counters) {
    const std::size_t room = counters.capacity();
    return room == 0 ? 0 : kHeapOverhead + room * sizeof(UserCounter);
}

}  // namespace

bool UserCounts::exhausted_for(const CapRules& rules, UserKey user, std::int64_t local_time,
                               std::vector<Index>& exhausted) {
    exhausted.clear();
    if (user == kNoUser) return false;
    Part& part = part_of(user);
    const View<UserCounter> counters =
        part.slots.empty() ? View<UserCounter>() : part.slot_of(user).counters;
    const double usable = counters.empty() ? kMemoryForNewUsers : 1;
    if (static_cast<double>(bytes_) >= usable * static_cast<double>(most_bytes_)) {
        ++turned_away_;
        return false;
    }
    const auto ends = window_ends(local_time);
    for (const UserCounter& counter : counters) {
        if (counter.ends != ends[window_of(counter.cap)]) continue;
        const CapRules::Cap* cap = rules.find(counter.cap);
        if (cap != nullptr && counter.seen >= cap->limit) exhausted.push_back(cap->contract);
    }
    return true;
}

void UserCounts::count_view(const CapRules& rules, UserKey user, Index contract,
                            std::int64_t local_time, bool undo) {
    if (user == kNoUser || !rules.is_capped(contract)) return;
    const auto ends = window_ends(local_time);
    for (const CapRules::Cap& cap : rules.caps_of(contract)) {
        std::uint32_t& seen = counter_of(user, cap.key, ends[window_of(cap.key)]).seen;
        if (undo) {
            seen -= seen > 0 ? 1 : 0;
        } else {
            seen += seen < std::numeric_limits<std::uint32_t>::max() ? 1 : 0;
        }
    }
}

void UserCounts::expire(const CapRules& rules, std::int64_t local_now, int part) {
    const Hour closed = hour_of(local_now) - kHoursForLateRequests;
    const auto is_over = [&](const UserCounter& counter) {
        if (counter.ends != kEndOfFlight) return counter.ends <= closed;
        const CapRules::Cap* cap = rules.find(counter.cap);
        return cap == nullptr || rules.flight_end(cap->contract) <= closed;
    };
    bool any_emptied = false;
    for (User& user : parts_.at(part).slots) {
        if (std::erase_if(user.counters, is_over) == 0) continue;
        bytes_ -= heap_bytes(user.counters);
        user.counters.shrink_to_fit();
        bytes_ += heap_bytes(user.counters);
        any_emptied = any_emptied || user.counters.empty();
    }
    if (any_emptied) rebuild(parts_[part]);
    if constexpr (kChecked) {
        if (part != kParts - 1) return;
        std::size_t fresh = 0;
        for (const Part& each : parts_) fresh += each.bytes();
        BALLOC_CHECK(fresh == bytes_);
    }
}

void UserCounts::append_records(int part, std::vector<UserRecord>& records) const {
    for (const User& user : parts_.at(part).slots) {
        for (const UserCounter& counter : user.counters) records.push_back({user.key, counter});
    }
}

void UserCounts::append_records_of(UserKey user, std::vector<UserRecord>& records) {
    Part& part = part_of(user);
    if (part.slots.empty()) return;
    for (const UserCounter& counter : part.slot_of(user).counters)
        records.push_back({user, counter});
}

void UserCounts::forget(UserKey user) {
    Part& part = part_of(user);
    if (part.slots.empty()) return;
    User& slot = part.slot_of(user);
    if (slot.key == kNoUser) return;
    bytes_ -= heap_bytes(slot.counters);
    slot = User();
    --part.used;
    // The rest of the cluster is placed again, since the gap would end a search for any of it.
    const std::size_t mask = part.slots.size() - 1;
    std::size_t k = &slot - part.slots.data();
    while (part.slots[k = (k + 1) & mask].key != kNoUser) {
        User later = std::exchange(part.slots[k], User());
        const UserKey key = later.key;
        part.slot_of(key) = std::move(later);
    }
}

void UserCounts::merge(View<UserRecord> records) {
    for (const auto& [user, counter] : records) {
        if (user == kNoUser) continue;
        std::uint32_t& seen = counter_of(user, counter.cap, counter.ends).seen;
        seen = std::max(seen, counter.seen);
    }
}

std::size_t UserCounts::users() const {
    std::size_t sum = 0;
    for (const Part& part : parts_) sum += part.used;
    return sum;
}

UserCounts::User& UserCounts::Part::slot_of(UserKey user) {
    BALLOC_CHECK(used < slots.size());
    const std::size_t mask = slots.size() - 1;
    // Records come in the order of another table's slots, which would form one long cluster in a
    // smaller table if both took the same bits of a key.
    std::size_t k = Random::mix(user + slots.size()) & mask;
    while (slots[k].key != user && slots[k].key != kNoUser) k = (k + 1) & mask;
    return slots[k];
}

std::size_t UserCounts::Part::bytes() const {
    std::size_t sum = slots.size() * sizeof(User);
    for (const User& user : slots) sum += heap_bytes(user.counters);
    return sum;
}

UserCounter& UserCounts::counter_of(UserKey user, CapKey cap, Hour ends) {
    Part& part = part_of(user);
    if (4 * (part.used + 1) > 3 * part.slots.size()) rebuild(part);
    User& slot = part.slot_of(user);
    for (UserCounter& counter : slot.counters) {
        if (counter.cap == cap && counter.ends == ends) return counter;
    }
    const std::size_t before = heap_bytes(slot.counters);
    slot.counters.push_back({cap, ends, 0});
    bytes_ += heap_bytes(slot.counters) - before;
    if (slot.key == kNoUser) ++part.used;
    slot.key = user;
    return slot.counters.back();
}

void UserCounts::rebuild(Part& part) {
    const auto has_counters = [](const User& user) { return !user.counters.empty(); };
    const std::size_t staying = std::ranges::count_if(part.slots, has_counters);
    Part fresh{std::vector<User>(std::bit_ceil(4 * (staying + 1) / 3 + 1)), staying};
    bytes_ += (fresh.slots.size() - part.slots.size()) * sizeof(User);
    for (User& user : part.slots) {
        if (has_counters(user)) fresh.slot_of(user.key) = std::move(user);
    }
    part = std::move(fresh);
}

}  // namespace balloc
