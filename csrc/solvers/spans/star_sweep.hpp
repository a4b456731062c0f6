// A sweep for any smooth penalty, with any caps, and with prices of two floats.
//
// It walks through an audience's slots and keeps the contracts that run there side by side, so that
// each node is a model/star.hpp whose edges need no index. Time is linear in the edges. For the
// Jacobian it keeps the slopes at the priced nodes, in two bytes each.
#pragma once

#include "model/market.hpp"
#include "solvers/dual/market_terms.hpp"
#include "solvers/spans/sweep.hpp"

namespace balloc {

class StarSweep final : public Sweep {
  public:
    // The market's nodes are the graph's slots, and its own graph is not read. A node's load comes
    // within the share `accuracy` of its capacity.
    StarSweep(const SpanGraph& graph, const Market& market, const Penalty& penalty, double accuracy,
              Control& control);

    void deliver(View<DoubleDouble> prices, bool held, std::span<double> delivered) override;
    void linearise(std::span<double> diagonal, std::span<double> own) override;
    void crowd_out(View<double> x, std::span<double> lost) override;

    // By slot. Each sweep starts from those of the last.
    [[nodiscard]] std::span<DoubleDouble> node_prices() { return price_; }

  private:
    class Running;

    const SpanGraph& graph_;
    const Market& market_;
    SmoothResponse response_;
    std::vector<double> rate_;
    LimitFactors limits_;
    double accuracy_, tangent_accuracy_;
    Control& control_;
    Lanes lanes_;
    std::vector<DoubleDouble> price_;  // by slot
    // As of the last sweep. A priced node's slopes are shares of their total, in the upper halves
    // of floats, which is exact enough for a Newton step.
    std::vector<std::vector<std::uint16_t>> slopes_;  // by audience
    std::vector<double> give_;  // by slot: turns those shares into impressions
    std::vector<double> diagonal_, own_;
};

}  // namespace balloc
