// How often each user has seen each capped contract, in the windows that are still open.
//
// A hash table with linear probing leads from a user's key to that user's counters, so a request
// costs one look-up, however many contracts have caps. The table is in kParts parts that grow,
// expire and are copied one at a time, so that none of this holds up a request for long.
//
// A user takes 43 to 85 bytes in the table and 16 on the heap, and a counter 16 to 32. At the limit
// of memory nobody's counts are dropped: capped contracts are withheld from new users.
// One thread may use it at a time.
#pragma once

#include "serving/terms/cap_rules.hpp"
#include "serving/terms/user_key.hpp"

namespace balloc {

struct UserCounter {
    CapKey cap;
    Hour ends;
    std::uint32_t seen;
};

// A counter as it is stored or sent.
struct UserRecord {
    UserKey user;
    UserCounter counter;
};

class UserCounts {
  public:
    static constexpr int kParts = 256;

    explicit UserCounts(std::size_t most_bytes) : most_bytes_(most_bytes) {}

    // Replaces `exhausted` with the contracts that the user has seen often enough; one may be named
    // twice. Returns false if no capped contract may be shown at all: there is no user, or no
    // memory to count in.
    bool exhausted_for(const CapRules& rules, UserKey user, std::int64_t local_time,
                       std::vector<Index>& exhausted);
    // Counts an impression. With `undo`, takes back one that was counted.
    void count_view(const CapRules& rules, UserKey user, Index contract, std::int64_t local_time,
                    bool undo = false);

    // Forgets one part's windows that closed over an hour ago, which allows for late requests. The
    // counts of a flight go when it has ended, or when its cap has left the book.
    void expire(const CapRules& rules, std::int64_t local_now, int part);
    void append_records(int part, std::vector<UserRecord>& records) const;
    void append_records_of(UserKey user, std::vector<UserRecord>& records);
    void forget(UserKey user);
    // Raises each counter to its record's, whatever the limit of memory.
    void merge(View<UserRecord> records);

    [[nodiscard]] std::size_t bytes() const { return bytes_; }
    [[nodiscard]] std::size_t most_bytes() const { return most_bytes_; }
    [[nodiscard]] std::size_t users() const;
    // The requests that went without capped contracts for lack of memory.
    [[nodiscard]] std::uint64_t turned_away() const { return turned_away_; }

  private:
    struct User {
        UserKey key = kNoUser;
        std::vector<UserCounter> counters;
    };
    // It is at most three quarters full, and its size is 0 or a power of two.
    struct Part {
        std::vector<User> slots;
        std::size_t used = 0;

        // The user's slot, or the empty one where the user belongs.
        User& slot_of(UserKey user);
        [[nodiscard]] std::size_t bytes() const;
    };

    Part& part_of(UserKey user) { return parts_[user >> 56]; }
    UserCounter& counter_of(UserKey user, CapKey cap, Hour ends);
    // Moves the users that have counters into a table with room for one more.
    void rebuild(Part& part);

    std::array<Part, kParts> parts_;
    std::size_t most_bytes_;
    std::size_t bytes_ = 0;
    std::uint64_t turned_away_ = 0;
};

}  // namespace balloc
