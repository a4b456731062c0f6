#include "serving/counting/dispatch.hpp"

#include <tuple>

#include "core/check.hpp"

namespace balloc::counting {
namespace {

// 2^32 over the golden ratio. Its multiples, modulo 2^32, are as evenly spread as any number's.
constexpr std::uint32_t kGoldenStep = 0x9e3779b9;

// Shares that add up to more than this are meant to sell every request; the rest is rounding.
constexpr double kSoldOut = 1 - 1e-6;

// Requests of more days than this between two plans have stray times. They get no capped contract.
constexpr std::size_t kMostDays = 512;
constexpr Instant kOtherDays = std::numeric_limits<Instant>::min();

}  // namespace

void Visitors::dismiss(UserKey user, std::vector<UserRecord>& records) {
    users.append_records_of(user, records);
    if (--admitted[user] > 0) return;
    admitted.erase(user);
    // The store has these counts. A copy can repair it, but must not turn other users away.
    if (users.bytes() > users.most_bytes() / 2) users.forget(user);
}

Dispatcher::Dispatcher(Setting setting, Visitors& visitors, std::uint64_t seed)
    : setting_(std::move(setting)),
      visitors_(visitors),
      shares_of_(setting_.plan),
      has_values_(std::ranges::any_of(setting_.paces,
                                      [](const Pace& pace) { return pace.has_value != 0; })) {
    const Index contracts = setting_.terms.contracts();
    for (const Pace& pace : setting_.paces) progress_.accounts.push_back({.credit = pace.credit});
    progress_.phases.resize(kPhases);
    Random random(seed);
    for (std::uint32_t& phase : progress_.phases) phase = static_cast<std::uint32_t>(random.bits());
    is_barred_.resize(contracts);
    value_.resize(contracts);
    candidates_.reserve(setting_.terms);
}

std::vector<double>& Dispatcher::left_on(Instant day) {
    auto& days = progress_.left_on;
    if (days.size() >= kMostDays && !days.contains(day)) {
        return days.try_emplace(kOtherDays, setting_.daily_allowance.size(), 0.0).first->second;
    }
    return days.try_emplace(day, setting_.daily_allowance).first->second;
}

void Dispatcher::settle() {
    for (const auto& [contract, visit] : deliveries_) {
        visitors_.pages.show(visit.page, setting_.terms.categories(contract));
    }
    deliveries_.clear();
    if (!on_pages_.empty()) on_pages_ = decltype(on_pages_)();
    saved_.reset();
}

void Dispatcher::begin(Counts& counts, bool is_table) {
    settle();
    counts.settle();
    draws_before_ = counts.draws().size();
    if (!is_table) return;
    saved_ = progress_;
    counts.check_point();
}

void Dispatcher::undo(Counts& counts) {
    for (const Delivery& delivery : deliveries_) {
        deliver(delivery, -1, counts.hour(delivery.visit.local));
    }
    deliveries_.clear();
    if (saved_) progress_ = std::move(*saved_);
    counts.roll_back();
    counts.keep_draws(draws_before_);
    settle();
}

Index Dispatcher::serve(Offset row, View<Index> accepted, View<Index> excluded, const Visit& visit,
                        Impression offer, Counts& counts) {
    Counts::Hour& hour = counts.hour(visit.local);
    find_open(accepted, excluded, visit, offer.value, hour);
    setting_.terms.divide(bidding_, [](Index) { return true; }, candidates_);
    find_shares(offer);

    const double draw = next_draw();
    Index chosen = by_shares(draw);
    if (chosen != kNone) {
        progress_.accounts[chosen].credit -= 1;
    } else {
        chosen = hungriest(visit.instant, offer, draw);
    }
    if (chosen == kNone) {
        for (const Index contract : open_) hour.contracts[contract][kUnsold] += 1;
        if (!candidates_.house.empty()) {
            // Unsold requests have high draws, so the house ads follow a sequence of their own.
            const double own = (progress_.phases[0] += kGoldenStep) * 0x1p-32;
            chosen = member_at(candidates_.house, candidates_.house_shares, own);
            if (chosen == kNone) chosen = candidates_.house.back();  // the shares' rounding
        }
    }

    hour.requests += 1;
    hour.unsold += chosen == kNone ? 1 : 0;
    if (chosen != kNone) {
        deliveries_.push_back({chosen, visit});
        deliver(deliveries_.back(), 1, hour);
        if (saved_ && visit.page != kNoPage && !setting_.terms.categories(chosen).empty()) {
            on_pages_.emplace(visit.page, chosen);
        }
    }
    counts.offer(row, visit, 1, chosen);
    return chosen;
}

// Counts the request for each contract. Those that could take it go into `open_`, and those of them
// that are below their ceilings into `bidding_`.
void Dispatcher::find_open(View<Index> accepted, View<Index> excluded, const Visit& visit,
                           const double* value, Counts::Hour& hour) {
    const Terms& terms = setting_.terms;
    const double* left_today =
        setting_.daily_allowance.empty() ? nullptr : left_on(day_of(visit.local)).data();
    const bool bars_capped = !setting_.caps.empty() &&
                             !visitors_.users.exhausted_for(
                                 setting_.caps, visitors_.knows(visit.user) ? visit.user : kNoUser,
                                 visit.local, exhausted_);
    shown_.clear();
    if (visit.page != kNoPage && terms.category_entries() > 0) {
        visitors_.pages.shown_on(visit.page, shown_);
        for (auto [at, end] = on_pages_.equal_range(visit.page); at != end; ++at) {
            const View<CategoryKey> categories = terms.categories(at->second);
            shown_.insert(shown_.end(), categories.begin(), categories.end());
        }
    }
    open_.clear();
    bidding_.clear();
    open_.reserve(accepted.size());
    bidding_.reserve(accepted.size());
    const auto mark = [&](std::uint8_t is_barred) {
        for (const Index contract : excluded) is_barred_[contract] = is_barred;
        for (const Index contract : exhausted_) is_barred_[contract] = is_barred;
    };

    mark(1);
    for (Index k = 0; k < count(accepted); ++k) {
        const Index contract = accepted[k];
        auto& fields = hour.contracts[contract];
        if (!setting_.flights[contract].holds(visit.instant)) {
            fields[kIdle] += 1;
            continue;
        }
        Progress::Account& account = progress_.accounts[contract];
        const Pace& pace = setting_.paces[contract];
        account.matched += 1;
        if (terms.role(contract) == Role::kPaused) {
            fields[kPaused] += 1;
        } else if (is_barred_[contract] != 0 || terms.clashes(contract, shown_) ||
                   (bars_capped && setting_.caps.is_capped(contract))) {
            fields[kBlocked] += 1;
            // A share of voice is one of all that the sponsor accepts, so it makes this up.
            if (terms.role(contract) == Role::kSponsor) account.credit += pace.rate;
        } else if (account.left < 1 || (left_today != nullptr && left_today[contract] < 1)) {
            fields[kCapped] += 1;
        } else {
            fields[kOpen] += 1;
            open_.push_back(contract);
            if (account.got < pace.ceiling.at(account.matched)) bidding_.push_back(contract);
            if (pace.has_value != 0) value_[contract] = value != nullptr ? value[k] : pace.value;
        }
    }
    mark(0);
}

void Dispatcher::find_shares(Impression offer) {
    const std::vector<Index>& planned = candidates_.planned;
    shares_.resize(planned.size());
    if (planned.empty()) return;
    bids_.clear();
    if (has_values_) {
        for (const Index contract : planned) bids_.push_back(value_[contract]);
    }
    offer.value = has_values_ ? bids_.data() : nullptr;
    shares_of_(planned, offer, shares_.data());
}

double Dispatcher::next_draw() {
    std::uint64_t hash = 0;
    for (const Index contract : bidding_) hash = hash * 0x100000001b3 + contract + 1;
    return (progress_.phases[1 + Random::mix(hash) % (kPhases - 1)] += kGoldenStep) * 0x1p-32;
}

// Adds each share to its contract's credit, and draws.
Index Dispatcher::by_shares(double draw) {
    auto& accounts = progress_.accounts;
    Index drawn = kNone, most_owed = kNone;
    double sold = 0, most_credit = -kInfinity;
    const auto offer = [&](View<Index> members, View<double> shares, double scale) {
        for (Index k = 0; k < count(members); ++k) {
            const double share = scale * shares[k];
            if (share <= 0) continue;
            sold += share;
            if (drawn == kNone && draw < sold) drawn = members[k];
            const double credit = accounts[members[k]].credit += share;
            if (credit > most_credit) {
                most_credit = credit;
                most_owed = members[k];
            }
        }
    };
    offer(candidates_.sponsors, candidates_.sponsor_shares, 1);
    if (most_credit >= 1) {  // no planned contract's credit overrules a sponsor's
        const Index sponsor = most_owed;
        offer(candidates_.planned, shares_, candidates_.unsponsored);
        return sponsor;
    }
    offer(candidates_.planned, shares_, candidates_.unsponsored);
    if (most_credit >= 1 && (drawn == kNone || accounts[drawn].credit < 1)) return most_owed;
    if (drawn == kNone || accounts[drawn].credit >= 0) return drawn;
    return most_credit >= 0 || sold > kSoldOut ? most_owed : kNone;
}

// Who takes a request that would be unsold: by need, then by priority, and then by lag.
Index Dispatcher::hungriest(Instant time, const Impression& offer, double draw) const {
    Index found = kNone;
    std::tuple<bool, std::int32_t, bool, double> best;
    for (Index k = 0; k < count(candidates_.planned); ++k) {
        const Index contract = candidates_.planned[k];
        const Pace& pace = setting_.paces[contract];
        const Progress::Account& account = progress_.accounts[contract];
        const double lag = pace.floor.at(account.matched) - account.got;
        const bool is_closing = pace.closing <= static_cast<double>(time);
        const bool is_needy = is_closing || lag >= 1;
        if (!is_needy && pace.is_asap == 0) continue;
        if (offer.spot_price - (has_values_ ? value_[contract] : 0) > pace.reserve) continue;
        if (offer.users != nullptr) {
            // The shares take the draws from 0 up, so what a cap leaves is measured from 1 down.
            const double limit = edge_limit(setting_.plan.frequency_cap[contract], *offer.users);
            if (limit - shares_[k] < 1 - draw) continue;
        }
        const std::tuple rank(!is_needy, setting_.terms.priority(contract), !is_closing,
                              -lag * pace.urgency);
        if (found == kNone || rank < best) {
            found = contract;
            best = rank;
        }
    }
    return found;
}

// An amount of -1 takes the delivery back.
void Dispatcher::deliver(const Delivery& delivery, double amount, Counts::Hour& hour) {
    const auto& [contract, visit] = delivery;
    Progress::Account& account = progress_.accounts[contract];
    account.left -= amount;
    account.got += amount;
    BALLOC_CHECK(account.left >= 0);
    if (!setting_.daily_allowance.empty()) left_on(day_of(visit.local))[contract] -= amount;
    hour.contracts[contract][kDelivered] += amount;
    visitors_.users.count_view(setting_.caps, visit.user, contract, visit.local, amount < 0);
}

void observe(Offset row, View<Index> accepted, const Visit& visit, double count, Index winner,
             View<Flight> flights, View<Role> roles, Counts& counts) {
    Counts::Hour& hour = counts.hour(visit.local);
    const bool is_unsold =
        winner == kNone || (winner < std::ssize(roles) && roles[winner] == Role::kHouse);
    for (const Index contract : accepted) {
        const Field field = !flights[contract].holds(visit.instant) ? kIdle
                            : roles[contract] == Role::kPaused      ? kPaused
                                                                    : kOpen;
        hour.contracts[contract][field] += count;
        if (is_unsold && field == kOpen) hour.contracts[contract][kUnsold] += count;
    }
    hour.requests += count;
    (winner == kNone ? hour.unsold : hour.contracts[winner][kDelivered]) += count;
    counts.offer(row, visit, count, winner);
}

}  // namespace balloc::counting
