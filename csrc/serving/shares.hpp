// Serving impressions from the contracts' part of a plan. An impression is known by its set: the
// contracts that accept it. Set k is contracts[start[k]] ... contracts[start[k + 1] - 1].
//
// Every amount is proportional to its node's supply, so a set is treated as a node of supply 1, and
// given the least price, and then the height, at which its contracts ask for no more than that.
#pragma once

#include "balloc/plan.hpp"
#include "core/types.hpp"

namespace balloc {

struct Sets {
    const Offset* start;
    const Index* contracts;
};

// What the caller knows of each impression, besides its set. Each may be null.
struct ImpressionTerms {
    const double* value;                 // by entry of the sets; only under a smooth penalty
    const double* spot_price;            // by set: the least that its price may be
    const double* users_per_impression;  // by set; only if the plan has frequency caps
};

// The same for one impression.
struct Impression {
    const double* value = nullptr;  // by entry of its set
    const double* users = nullptr;  // one number
    double spot_price = 0;
};

// The shares of one impression after another, with no allocation. One thread may use it at a time,
// and the plan's arrays must outlive it.
class Shares {
  public:
    explicit Shares(const PlanView& plan);
    Shares(Shares&& other) noexcept;
    Shares& operator=(Shares&& other) noexcept;
    ~Shares();

    // Writes a probability for each entry of the set. They never add up to more than 1.
    void operator()(View<Index> set, const Impression& impression, double* share);

  private:
    struct Room;
    std::unique_ptr<Room> room_;
};

// A seed that differs from call to call, and between the processes that fork() makes.
[[nodiscard]] std::uint64_t fresh_seed();
// The same from a state of the caller's, which it changes.
std::uint64_t stir(std::uint64_t& state);

// The first of the sets from `first` to before `end` that names a contract twice, or -1.
[[nodiscard]] Offset find_repeat(Sets sets, Offset first, Offset end);

// Makes the sum at most 1 in whatever order it is added up, even for a plan of wild numbers.
void limit_to_one(double* share, Index size);

// Each contract's share of an impression that has no price. Most sets need no more than these.
void unpriced_shares(const PlanView& plan, double* shares);

// Writes a probability for each entry of those sets. A set's never add up to more than 1.
void set_shares(const PlanView& plan, const double* unpriced, Sets sets, ImpressionTerms terms,
                Offset first, Offset end, double* shares);

// Draws a contract, or kNone, for those impressions. Impression i has set which[i], or set i if
// `which` is null. Its draw depends only on the seed and on i.
void draw_contracts(Sets sets, const double* shares, const Index* which, Offset first, Offset end,
                    std::uint64_t seed, Index* chosen);

}  // namespace balloc
