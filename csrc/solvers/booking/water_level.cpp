#include "solvers/booking/water_level.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/check.hpp"

namespace balloc {
namespace {

constexpr double kMostTilt = 30;

double best_tilt(double share, double need, double left) {
    if (need >= share * left) return 0;
    return share < 1 ? std::min(std::log(share * (left - need) / (need * (1 - share))), kMostTilt)
                     : kMostTilt;
}

// Draws by weight in constant time (Walker, 1977; Vose, 1991).
class AliasTable {
  public:
    explicit AliasTable(View<double> weight) : slots_(weight.size()) {
        const double scale =
            count(weight) / sum_of(count(weight), [&](Index i) { return weight[i]; });
        const auto heaviest = static_cast<Index>(std::ranges::max_element(weight) - weight.begin());
        std::vector<Index> light, heavy;
        for (Index i = 0; i < count(weight); ++i) {
            slots_[i] = {weight[i] * scale, heaviest};
            (slots_[i].kept < 1 ? light : heavy).push_back(i);
        }
        while (!light.empty() && !heavy.empty()) {
            Slot& slot = slots_[light.back()];
            light.pop_back();
            slot.other = heavy.back();
            if ((slots_[slot.other].kept -= 1 - slot.kept) >= 1) continue;
            light.push_back(slot.other);
            heavy.pop_back();
        }
    }

    Index operator()(Random& random) const {
        const double position = random.uniform() * count(slots_);
        const Index at = std::min(static_cast<Index>(position), count(slots_) - 1);
        const Slot slot = slots_[at];
        return position - at < slot.kept ? at : slot.other;
    }

  private:
    struct Slot {
        double kept;
        Index other;
    };
    std::vector<Slot> slots_;
};

}  // namespace

WaterLevel::WaterLevel(View<double> share, View<double> target, Offset samples, bool simple)
    : target_(target.begin(), target.end()),
      need_(target_),
      tilt_(share.size()),
      urgency_(share.size(), {-kInfinity, 0.0}),
      samples_(samples),
      left_(samples),
      simple_(simple) {
    for (Index c = 0; c < count(share); ++c) {
        share_.push_back(std::min(share[c], 1.0));
        open_ += static_cast<Index>(need_[c] > 0);
        const double first =
            need_[c] > 0 ? best_tilt(share_[c], need_[c], static_cast<double>(samples)) : 1;
        least_tilt_.push_back(std::max(first / 2, 1e-12));  // at 0 a contract would stop asking
    }
    review();
}

void WaterLevel::review() {
    const auto left = static_cast<double>(left_);
    BALLOC_CHECK(open_ == std::ranges::count_if(need_, [](double need) { return need > 0; }));
    double potential = 0, needed = 0;
    for (Index c = 0; c < count(need_); ++c) {
        if (need_[c] <= 0) continue;
        needed += need_[c];
        if (simple_) {
            tilt_[c] = 1 / target_[c];
            urgency_[c] = {need_[c] * tilt_[c], 0.0};
            continue;
        }
        const double h = tilt_[c] = std::max(best_tilt(share_[c], need_[c], left), least_tilt_[c]);
        const double drift = std::log1p(share_[c] * std::expm1(-h));
        potential += std::exp(std::min(h * need_[c] + drift * left, 1.0));
        urgency_[c] = {h * need_[c] + std::log(-std::expm1(-h)), drift};
    }
    // One block is always drawn, so that a no can name who fell behind.
    if (left_ < samples_ && (potential >= 1 || needed > left)) verdict_ = Verdict::no;
    if (open_ == 0) verdict_ = Verdict::yes;
    next_review_ = std::max<Offset>(left_ - std::max<Offset>(4096, Offset{64} * count(need_)), 0);
}

void WaterLevel::assign(View<Index> set) {
    const auto left = static_cast<double>(--left_);
    const Urgency* urgency = urgency_.data();
    double most = -kInfinity;
    Index chosen = kNone;
    for (const Index c : set) {
        const double score = urgency[c].level + urgency[c].drift * left;
        chosen += (c - chosen) & -static_cast<Index>(score > most);  // a branch would often miss
        most = std::max(most, score);
    }
    if (chosen != kNone) {
        urgency_[chosen].level -= tilt_[chosen];
        if ((need_[chosen] -= 1) <= 0) {
            urgency_[chosen].level = -kInfinity;
            if (--open_ == 0) verdict_ = Verdict::yes;
        }
    }
    if (left_ == next_review_) review();
}

void WaterLevel::feed(const Graph& sets, View<Index> drawn, Control& control) {
    Offset work = 0;
    for (const Index kind : drawn) {
        if (verdict_ != Verdict::open) break;
        assign(sets.row(kind));
        if ((work += sets.degree(kind) + 8) > 1 << 14) control.tick(std::exchange(work, 0));
    }
    control.tick(work);
}

void WaterLevel::draw(const Graph& sets, View<double> weight, std::uint64_t seed,
                      Control& control) {
    const AliasTable table(weight);
    Random random(seed);
    std::array<Index, 512> drawn{};
    while (verdict_ == Verdict::open && !control.stopped()) {
        for (Index& kind : drawn) kind = table(random);
        control.report("sampling", static_cast<double>(used()) / static_cast<double>(samples_));
        feed(sets, drawn, control);
    }
}

}  // namespace balloc
