// A flow under a linear penalty, in a byte for each edge, and the exchanges that it allows.
//
// An edge's byte counts its full pieces. The few edges that hold part of the next piece are listed.
// Amounts are whole numbers, so that a contract at its ideals meets its demand exactly. Every node
// keeps within its capacity, but a contract may have more or less than its demand.
//
// A scan asks each node for its offers (order_book.hpp). Those between the same two bids are added
// up into one arc.
#pragma once

#include "solvers/spans/order_book.hpp"
#include "solvers/spans/smoothing.hpp"

namespace balloc {

// Amounts may pass from the contract `tail` to `head`. The ground comes after the last contract.
struct ExchangeArc {
    Index tail, head;
    Money cost;  // the tail's bid less the head's
    Amount capacity;
};

class PieceHoldings {
  public:
    // The market's nodes are the graph's slots. The flow starts as that of the smoothed prices,
    // with each node's partly filled pieces rounded to whole ones.
    PieceHoldings(const SpanGraph& graph, const Market& market, const Steps& steps,
                  double resolution, const SmoothedPrices& start, Control& control);
    PieceHoldings(const PieceHoldings&) = delete;
    PieceHoldings& operator=(const PieceHoldings&) = delete;
    ~PieceHoldings();

    // Returns the arcs. One has a negative cost if any node does not sell to the highest bids.
    [[nodiscard]] std::vector<ExchangeArc> scan(const Quotes& quotes);
    // Moves so much along each arc of the last scan.
    void exchange(View<ExchangeArc> arcs, View<Amount> flow);

    [[nodiscard]] Amount demand(Index c) const { return demand_[c]; }
    [[nodiscard]] Offset degree(Index c) const { return degree_[c]; }
    // What it has beyond its demand; negative if it is short.
    [[nodiscard]] Amount surplus(Index c) const { return surplus_[c]; }

  private:
    class Lane;

    const SpanGraph& graph_;
    const Market& market_;
    const Steps& steps_;
    double resolution_, scale_;  // the size of a unit of Money; units of Amount in an impression
    Control& control_;
    std::vector<Amount> demand_, surplus_;
    std::vector<Offset> degree_;
    std::vector<Amount> room_;  // by slot
    std::vector<std::unique_ptr<Lane>> lanes_;
};

}  // namespace balloc
