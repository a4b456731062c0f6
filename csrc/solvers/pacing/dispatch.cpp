#include "solvers/pacing/dispatch.hpp"

#include <vector>

#include "core/check.hpp"
#include "core/random.hpp"

namespace balloc::pacing {
namespace {

// 2^64 over the golden ratio. Its multiples, modulo 2^64, are as evenly spread as any number's.
constexpr std::uint64_t kGoldenStep = 0x9e3779b97f4a7c15;

// Shares that add up to more than this are meant to sell every impression; the rest is rounding.
constexpr double kSoldOut = 1 - 1e-6;

// New shares cost a call from Python, which takes about as long as this many impressions.
constexpr Offset kLeastRun = 1024;

class Dispatcher {
  public:
    Dispatcher(const Offers& offers, Accounts accounts, std::uint64_t seed)
        : sets_(offers.sets),
          shares_(offers.shares),
          spare_(offers.spare),
          sequence_(offers.sequence),
          accounts_(accounts),
          phase_(sets_.rows()) {
        Random random(seed);
        for (std::uint64_t& phase : phase_) phase = random.bits();
    }

    Index serve(Index set, Instant time) {
        std::uint64_t& phase = phase_[sequence_.empty() ? set : sequence_[set]];
        const double draw = static_cast<double>((phase += kGoldenStep) >> 11) * 0x1p-53;
        Index contract = by_shares(set, draw);
        if (contract != kNone) {
            accounts_.credit[contract] -= 1;
        } else {
            contract = closing_contract(set, time, draw);
        }
        if (contract != kNone) {
            BALLOC_CHECK(accounts_.left[contract] >= 1);
            accounts_.left[contract] -= 1;
        }
        return contract;
    }

  private:
    // Adds each share to its contract's credit, and draws.
    Index by_shares(Index set, double draw) {
        Index drawn = kNone, most_owed = kNone;
        double sold = 0, most_credit = -kInfinity;
        for (Offset e = sets_.start[set]; e < sets_.start[set + 1]; ++e) {
            const Index contract = sets_.column[e];
            if (shares_[e] <= 0 || accounts_.left[contract] < 1) continue;
            sold += shares_[e];
            if (drawn == kNone && draw < sold) drawn = contract;
            const double credit = accounts_.credit[contract] += shares_[e];
            if (credit > most_credit) {
                most_credit = credit;
                most_owed = contract;
            }
        }
        if (most_credit >= 1 && (drawn == kNone || accounts_.credit[drawn] < 1)) return most_owed;
        if (drawn == kNone || accounts_.credit[drawn] >= 0) return drawn;
        return most_credit >= 0 || sold > kSoldOut ? most_owed : kNone;
    }

    // Of the contracts that are closing, the one that began last: those that always are come after.
    // The shares take the draws from 0 up, so what is spare is measured from 1 down.
    [[nodiscard]] Index closing_contract(Index set, Instant time, double draw) const {
        Index found = kNone;
        for (Offset e = sets_.start[set]; e < sets_.start[set + 1]; ++e) {
            const Index contract = sets_.column[e];
            const Instant since = accounts_.closing[contract];
            if (since > time || accounts_.left[contract] < 1) continue;
            if (!spare_.empty() && spare_[e] < 1 - draw) continue;
            if (found == kNone || since > accounts_.closing[found]) found = contract;
        }
        return found;
    }

    const Graph& sets_;
    View<double> shares_, spare_;
    View<Index> sequence_;
    Accounts accounts_;
    std::vector<std::uint64_t> phase_;  // by sequence: its last draw, as a fraction of 2^64
};

}  // namespace

Offset dispatch(const Offers& offers, Impressions impressions, Accounts accounts,
                std::uint64_t seed, std::span<Index> chosen, Control& control) {
    const Graph& sets = offers.sets;
    BALLOC_CHECK(static_cast<Offset>(offers.shares.size()) == sets.edges());
    BALLOC_CHECK(offers.spare.empty() || offers.spare.size() == offers.shares.size());
    BALLOC_CHECK(impressions.set.size() == chosen.size());
    BALLOC_CHECK(impressions.time.size() == chosen.size());
    Dispatcher dispatcher(offers, accounts, seed);
    const auto size = static_cast<Offset>(chosen.size());
    const Offset least_run = std::max<Offset>(kLeastRun, sets.rows());
    bool shares_are_stale = false;
    for (Offset i = 0; i < size; ++i) {
        if (shares_are_stale && i >= least_run) return i;
        const Index set = impressions.set[i];
        control.tick(sets.start[set + 1] - sets.start[set]);
        const Index contract = chosen[i] = dispatcher.serve(set, impressions.time[i]);
        shares_are_stale |= contract != kNone && accounts.left[contract] < 1;
    }
    return size;
}

}  // namespace balloc::pacing
