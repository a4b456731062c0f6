// What one server has seen: counts by hour and contract, and the requests that it drew for a
// sample.
//
// There are two samples. A request is in the first if a uniform draw is below a rate, and in the
// second if a hash of its user is, so that the second holds whole users. Each draw carries the
// inverse of its chance as a weight (Horvitz and Thompson), so any such samples can be merged.
// A day's rate is halved whenever it has drawn its quota again, which bounds the memory.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>

#include "core/random.hpp"
#include "serving/terms/pages.hpp"
#include "serving/terms/user_key.hpp"

namespace balloc::counting {

using Instant = std::int64_t;  // microseconds since 1970

// A request that meets a contract's rule counts in exactly one of the first five fields.
enum Field : std::uint8_t {
    kIdle,       // it came outside the flight
    kOpen,       // the contract could have had it
    kBlocked,    // by a cap on the user, a rival on the page, or the caller
    kPaused,     //
    kCapped,     // the contract had no allowance left, in all or for that day
    kDelivered,  //
    kUnsold,     // it was open, and went to nobody or to a house ad
    kFields
};

struct Visit {
    Instant instant = 0;
    Instant local = 0;  // on the book's clock
    UserKey user = kNoUser;
    double user_rank = 1;  // uniform in [0, 1) over users, or else over pages; 1 without either
    PageKey page = kNoPage;
};

// A row of the sample. A weight is 0 if the request is not in that sample.
struct Draw {
    double row, instant, winner, rank, weight, user_rank, user_weight, user, page;
};

struct SampleSizes {
    double rate, user_rate;    // the chances at first
    double quota, user_quota;  // the draws of one day after which they are halved
};

class Counts {
  public:
    static constexpr Instant kNoHour = std::numeric_limits<Instant>::min();

    struct Hour {
        double requests = 0, unsold = 0;
        std::vector<std::array<double, kFields>> contracts;
    };

    Counts(Index contracts, SampleSizes sizes, Random random);

    [[nodiscard]] Index contracts() const { return contracts_; }
    // The counts of the hour that holds a local time. Once there are too many hours, those of any
    // other go to kNoHour.
    Hour& hour(Instant local);
    [[nodiscard]] const std::map<Instant, Hour>& hours() const { return hours_; }

    // Offers a row that stands for `count` requests to both samples.
    void offer(Offset row, const Visit& visit, double count, Index winner);
    [[nodiscard]] const std::vector<Draw>& draws() const { return draws_; }
    void keep_draws(std::size_t size) { draws_.resize(std::min(size, draws_.size())); }

    // From here on, until `settle`, `roll_back` can restore the counts and the sample.
    void check_point();
    void roll_back();
    void settle();

  private:
    struct Drawn {
        double requests = 0, users = 0;
    };
    struct Saved {
        std::map<Instant, std::optional<Hour>> hours;  // those that were touched
        std::map<Instant, Drawn> drawn;
        Random random;
    };

    Index contracts_;
    SampleSizes sizes_;
    Random random_;
    std::map<Instant, Hour> hours_;
    Instant last_hour_ = kNoHour;
    Hour* last_ = nullptr;  // the counts of that hour
    std::vector<Draw> draws_;
    std::map<Instant, Drawn> drawn_;  // by local day
    std::optional<Saved> saved_;
};

[[nodiscard]] Instant day_of(Instant local);

}  // namespace balloc::counting
