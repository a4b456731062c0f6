#include "serving/counting/counts.hpp"

#include <cmath>

namespace balloc::counting {
namespace {

constexpr Instant kHourTicks = 3'600'000'000;
constexpr Instant kDayTicks = 24 * kHourTicks;
// Pairs of a contract and an hour, in 235 MB: six weeks of 4,000 contracts.
constexpr std::size_t kMostCells = std::size_t{1} << 22;
constexpr std::size_t kLeastHours = 48, kMostHours = std::size_t{1} << 14;
// Whatever their days, the rates are halved after so many draws.
constexpr std::size_t kDrawsPerHalving = std::size_t{1} << 18;
// Of one row of a log, which is far more than any cap by user allows.
constexpr double kMostCopies = 256;

Instant floored(Instant time, Instant unit) { return time / unit - (time % unit < 0 ? 1 : 0); }

double halved(double rate, double halvings) {
    return std::ldexp(rate, -static_cast<int>(std::min(halvings, 200.0)));
}

// The top 53 bits, which a double holds exactly.
double as_name(std::uint64_t key) { return static_cast<double>(key >> 11); }

}  // namespace

Instant day_of(Instant local) { return floored(local, kDayTicks); }

Counts::Counts(Index contracts, SampleSizes sizes, Random random)
    : contracts_(contracts), sizes_(sizes), random_(random) {}

Counts::Hour& Counts::hour(Instant local) {
    Instant number = floored(local, kHourTicks);
    if (last_ != nullptr && number == last_hour_) return *last_;
    last_ = nullptr;
    last_hour_ = number;
    const std::size_t most = std::clamp(kMostCells / (contracts_ + 1), kLeastHours, kMostHours);
    if (hours_.size() >= most && !hours_.contains(number)) number = kNoHour;
    auto found = hours_.find(number);
    if (saved_ && !saved_->hours.contains(number)) {
        saved_->hours[number] = found == hours_.end() ? std::nullopt : std::optional(found->second);
    }
    if (found == hours_.end()) {
        Hour fresh;
        fresh.contracts.resize(contracts_);
        found = hours_.emplace(number, std::move(fresh)).first;
    }
    last_ = &found->second;
    return *last_;
}

void Counts::offer(Offset row, const Visit& visit, double count, Index winner) {
    const double rank = random_.uniform() / count;
    if (rank >= sizes_.rate && visit.user_rank >= sizes_.user_rate) return;
    const auto found = drawn_.find(day_of(visit.local));
    const Drawn so_far = found == drawn_.end() ? Drawn{} : found->second;
    const std::size_t overall = draws_.size() / kDrawsPerHalving;
    const auto now = [&](double rate, double drawn, double quota) {
        return halved(rate, drawn / quota + static_cast<double>(overall));
    };
    const double rate = now(sizes_.rate, so_far.requests, sizes_.quota);
    const double user_rate = now(sizes_.user_rate, so_far.users, sizes_.user_quota);
    const bool is_drawn = rank < rate, is_user_drawn = visit.user_rank < user_rate;
    if (!is_drawn && !is_user_drawn) return;
    Draw draw{static_cast<double>(row),
              static_cast<double>(visit.instant),
              static_cast<double>(winner),
              rank,
              is_drawn ? std::max(count, 1 / rate) : 0,
              visit.user_rank,
              is_user_drawn ? 1 / user_rate : 0,
              as_name(visit.user),
              as_name(visit.page)};
    // The sample of users has a row for each request.
    const double copies = is_user_drawn ? std::min(count, kMostCopies) : 1;
    for (int copy = 0; copy < copies; ++copy, draw.weight = 0) draws_.push_back(draw);
    drawn_[day_of(visit.local)] = {so_far.requests + (is_drawn ? 1 : 0),
                                   so_far.users + (is_user_drawn ? copies : 0)};
}

void Counts::check_point() {
    saved_ = Saved{{}, drawn_, random_};
    last_ = nullptr;
}

void Counts::roll_back() {
    if (!saved_) return;
    for (auto& [number, earlier] : saved_->hours) {
        if (earlier) {
            hours_.at(number) = std::move(*earlier);
        } else {
            hours_.erase(number);
        }
    }
    drawn_ = std::move(saved_->drawn);
    random_ = saved_->random;
    saved_.reset();
    last_ = nullptr;
}

void Counts::settle() { saved_.reset(); }

}  // namespace balloc::counting
