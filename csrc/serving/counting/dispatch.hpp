// The counting server's choice for one request: it keeps every limit, rounds a plan's shares to
// whole impressions, and counts.
//
// Independent draws leave a contract with an error of the square root of its delivery, in its total
// and in its mix. Two devices keep both errors to a few impressions:
//   - The draws for one set of contracts follow the golden-ratio sequence from a random start. Each
//     is uniform, and n of them are within O(log n) of the shares (Weyl; Kuipers and Niederreiter).
//   - Each contract has a credit: the sum of its shares less what it got. A draw is overruled when
//     it would leave a credit beyond one impression either way (error diffusion).
// A request that no draw assigns goes to a contract that is closing or behind, then to one that is
// asap, and only then to a house ad.
//
// Invariant: a contract is chosen only if it runs, is not blocked, and has a whole impression left,
// in all and for the day. Time O(contracts that accept the request). One thread at a time.
#pragma once

#include <unordered_map>

#include "serving/counting/counts.hpp"
#include "serving/shares.hpp"
#include "serving/terms/user_counts.hpp"

namespace balloc::counting {

struct Flight {
    Instant start, end;

    [[nodiscard]] bool holds(Instant time) const { return start <= time && time < end; }
};

// A number of impressions that grows with the requests that a contract has matched since the plan.
struct Line {
    double base, slope;

    [[nodiscard]] double at(double matched) const { return base + slope * matched; }
};

// How one contract is to be paced until the next plan.
struct Pace {
    Line floor;      // below this it is behind, and takes what would be unsold
    Line ceiling;    // from here on it gets nothing
    double rate;     // the share of its audience that it is planned to get
    double closing;  // from this instant on it takes what would be unsold
    double is_asap;  // 1 if it takes what nobody needs
    double urgency;  // what one impression of lag counts, beside other contracts'
    double reserve;  // it takes an unsold request only if the bid, less its value, is at most this
    double value;    // its value where none is passed
    double has_value;  // 0 if the plan's prices allow for no values of it
    double credit;     // that it starts with
};

// What outlasts a plan: the users' counts, and what recent pages have shown.
struct Visitors {
    UserCounts users;
    Pages pages;
    // A server among many knows a user's counts only while it holds the user's lock in their store.
    // Other users get no capped contract. The value is the number of calls that hold the lock.
    bool is_shared = false;
    std::unordered_map<UserKey, int> admitted{};

    [[nodiscard]] bool knows(UserKey user) const { return !is_shared || admitted.contains(user); }
    // Ends one call's hold on a user, and appends the user's counts.
    void dismiss(UserKey user, std::vector<UserRecord>& records);
};

// All that serving changes in a Dispatcher, by contract.
struct Progress {
    struct Account {
        double left = 0;  // impressions that it may still get
        double credit = 0, matched = 0, got = 0;
    };
    std::vector<Account> accounts;
    std::map<Instant, std::vector<double>> left_on;  // by local day, if there are daily caps
    std::vector<std::uint32_t> phases;  // by a hash of a set: its last draw, as a fraction of 2^32
};

struct Setting {
    PlanView plan;
    Terms terms;
    CapRules caps;
    std::vector<Flight> flights;
    std::vector<Pace> paces;
    std::vector<double> daily_allowance;  // on a day that is not in `left_on`; empty without caps
};

class Dispatcher {
  public:
    static constexpr std::size_t kPhases = std::size_t{1} << 13;

    Dispatcher(Setting setting, Visitors& visitors, std::uint64_t seed);

    // Opens a call, which `undo` can take back until the next one opens. Taking back a table
    // restores everything. A single request stays counted as traffic, but not as delivered.
    void begin(Counts& counts, bool is_table);
    void undo(Counts& counts);
    // Ends the last call for good.
    void settle();

    // `accepted` are the contracts whose rules the request meets, whatever their flights, and
    // `offer.value` is by entry of those. Returns a contract, or kNone.
    Index serve(Offset row, View<Index> accepted, View<Index> excluded, const Visit& visit,
                Impression offer, Counts& counts);

    [[nodiscard]] const Setting& setting() const { return setting_; }
    [[nodiscard]] Progress& progress() { return progress_; }
    std::vector<double>& left_on(Instant day);

  private:
    struct Delivery {
        Index contract;
        Visit visit;
    };

    void find_open(View<Index> accepted, View<Index> excluded, const Visit& visit,
                   const double* value, Counts::Hour& hour);
    void find_shares(Impression offer);
    double next_draw();
    Index by_shares(double draw);
    [[nodiscard]] Index hungriest(Instant time, const Impression& offer, double draw) const;
    void deliver(const Delivery& delivery, double amount, Counts::Hour& hour);

    Setting setting_;
    Visitors& visitors_;
    Shares shares_of_;
    Progress progress_;
    bool has_values_;

    // The open call. Its pages are kept apart, since a `Pages` can take nothing back.
    std::vector<Delivery> deliveries_;
    std::unordered_multimap<PageKey, Index> on_pages_;
    std::optional<Progress> saved_;
    std::size_t draws_before_ = 0;

    // The request in hand.
    std::vector<Index> open_, bidding_, exhausted_;
    std::vector<CategoryKey> shown_;
    std::vector<std::uint8_t> is_barred_;  // by contract; all 0 between requests
    std::vector<double> value_;            // by contract
    std::vector<double> bids_, shares_;    // by entry of `candidates_.planned`
    Candidates candidates_;
};

// Counts a row of a log, which stands for `count` requests that all went to `winner` or to nobody.
// `roles` and `flights` may be shorter than the counts, whose last contracts have been cancelled.
void observe(Offset row, View<Index> accepted, const Visit& visit, double count, Index winner,
             View<Flight> flights, View<Role> roles, Counts& counts);

}  // namespace balloc::counting
