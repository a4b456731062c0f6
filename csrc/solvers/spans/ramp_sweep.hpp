// A sweep for edges whose share of their node is piecewise linear in the difference of the prices,
// in the same way on all of a contract's nodes: under chi2, and for heights.
//
// A span answers by one ramp. As the node's price falls below the ramp's top, its share rises from
// zero in a straight line, until it reaches a limit at the ramp's bottom. A sum of straight lines
// over spans is a running total of their ends, so an audience is priced without visiting its edges.
// Only a span with a kink among the audience's prices is walked slot by slot.
#pragma once

#include "solvers/spans/sweep.hpp"

namespace balloc {

struct Ramp {
    Index contract;  // whose price moves it
    double offset;   // of its top from that price
    double slope;    // the share gained for each unit of price
    double limit;    // the largest share; it may be infinite
};

// Borrows its arrays, which have an entry per slot.
struct RampNodes {
    View<double> supply;
    View<double> floor;  // the least price, which may be minus infinity; empty for 0
    View<double> room;   // the share of the supply that the ramps may take; empty for `usual_room`
    double usual_room = 1.0;
};

class RampSweep final : public Sweep {
  public:
    // The graph's "contracts" are the ramps. The sweep reorders each audience's spans.
    RampSweep(SpanGraph& graph, std::vector<Ramp> ramps, const RampNodes& nodes, Control& control);

    void deliver(View<DoubleDouble> prices, bool held, std::span<double> delivered) override;
    void linearise(std::span<double> diagonal, std::span<double> own) override;
    void crowd_out(View<double> x, std::span<double> lost) override;

    // By slot, as of the last sweep.
    [[nodiscard]] View<double> node_prices() const { return price_; }

  private:
    class Audience;

    // A ramp at the present prices.
    struct Placed {
        double top, bottom, slope, limit;
    };
    // Where the total slope of a node's shares changes, as its price rises.
    struct Kink {
        double price, slope_change;
    };
    // After linearise(), an audience's spans that are steep on all their slots come first, then
    // those that are steep on some. Both are 0 if no node's price can answer.
    struct Order {
        Index steep = 0, bent = 0;
    };

    void place_ramps(View<DoubleDouble> prices);
    template <class Task>
    View<double> for_audiences(Index sums, Task task);

    SpanGraph& graph_;
    std::vector<Ramp> ramps_;
    RampNodes nodes_;
    Control& control_;
    Lanes lanes_;
    Index longest_ = 0;  // of the audiences
    std::vector<Placed> placed_;
    std::vector<Kink> kinks_;       // rising
    std::vector<Index> kink_rank_;  // of each ramp's top and then its bottom
    std::vector<double> price_;     // by slot
    std::vector<double> give_;  // by slot: supply / total slope if its price can answer, and else 0
    std::vector<Order> order_;  // by audience
};

}  // namespace balloc
