// The water-level test of Charles, Chickering, Devanur, Jain and Sanghi (2010), in O(contracts)
// memory.
//
// A contract that is owed the share p of all traffic, and still needs k of the m samples left, has
// the potential min over h of e^(h k) (1 - p + p e^-h)^m: a bound on the chance that it would fail
// under a perfect plan. Each sample goes where it lowers the sum most. That holds for any h, so h
// is only renewed between blocks of samples, and within one a potential's logarithm is linear.
//
// If the demands can be met, the sum does not rise in expectation. By Ville's inequality it then
// reaches 1 with no more than its first value's probability, so the test may say no at that moment.
#pragma once

#include "core/graph.hpp"
#include "core/random.hpp"

namespace balloc {

class WaterLevel {
  public:
    enum class Verdict { open, yes, no };

    // With `simple`, a sample goes to the contract with the largest part of its target left.
    WaterLevel(View<double> share, View<double> target, Offset samples, bool simple);

    // `sets` has a row of contracts for each kind of impression. Both end early at a verdict.
    void feed(const Graph& sets, View<Index> drawn, Control& control);
    void draw(const Graph& sets, View<double> weight, std::uint64_t seed, Control& control);

    [[nodiscard]] Verdict verdict() const { return verdict_; }
    [[nodiscard]] Offset used() const { return samples_ - left_; }
    [[nodiscard]] const std::vector<double>& needs() const { return need_; }

  private:
    // The logarithm of what one more sample would take off the potential: level + drift * m.
    struct Urgency {
        double level, drift;
    };

    void assign(View<Index> set);
    void review();

    std::vector<double> share_, target_, need_, tilt_, least_tilt_;
    std::vector<Urgency> urgency_;
    Offset samples_, left_, next_review_ = 0;
    Index open_ = 0;
    bool simple_;
    Verdict verdict_ = Verdict::open;
};

}  // namespace balloc
