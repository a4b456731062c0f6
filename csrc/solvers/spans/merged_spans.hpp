// A market on spans, without its idle edges, in which neighbouring slots with the same contracts
// are one. So hours cost no more than days where flights are whole days.
//
// As in allocate/merged_market.hpp, such nodes share a price and a height under every penalty but
// l2, if they have the same spot price, and the same users for each impression.
#pragma once

#include "model/market.hpp"
#include "solvers/spans/span_graph.hpp"

namespace balloc {

class MergedSpans {
  public:
    // The market's nodes are those of the layout, and its own graph is not read.
    MergedSpans(const Layout& layout, const Market& market, bool may_merge, Control& control);
    MergedSpans(const MergedSpans&) = delete;
    MergedSpans& operator=(const MergedSpans&) = delete;

    SpanGraph graph;
    // Its nodes are the graph's slots. It has no graph of its own.
    [[nodiscard]] const Market& market() const { return market_; }
    // Of each of the user's nodes, or kNone for one that no contract can get anything of.
    [[nodiscard]] View<Index> slot_of() const { return slot_of_; }

  private:
    std::vector<Index> slot_of_, size_;
    std::vector<double> supply_, ideal_fill_, spot_price_, users_;
    Market market_;
};

}  // namespace balloc
