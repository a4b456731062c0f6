// The state of the cost-scaling solver: amounts, prices, and the edges that are nearly tight.
//
// An edge's margin is its contract's price less its node's. The invariant is that every edge is
// optimal for the present costs:
//     cost of the piece below its amount <= margin <= cost of the piece above it.
// The distance to either bound is a reduced cost, and an edge is tight where one is zero. Vertices
// need not be balanced.
//
// Only the edges whose reduced cost is within a window are listed as arcs. The others keep the
// invariant unseen while no two prices move apart by more than that.
#pragma once

#include "solvers/linear/costs.hpp"
#include "solvers/linear/edge_state.hpp"

namespace balloc {

using ArcId = std::uint32_t;

template <class Price>
class PricedFlow {
  public:
    struct Side {
        std::vector<Price> price;
        // A contract's unmet demand, or a node's load beyond its capacity. A deficit is negative.
        std::vector<double> excess;
        // As of store_arcs(): whether a shortfall or unsold supply holds the price at its bound.
        std::vector<bool> held;
    };

    // Every edge starts at its ideal, and every price at zero.
    PricedFlow(const Market& market, const Pieces& pieces, const ScaledCosts<Price>& costs,
               Control& control);

    // Starts instead from a plan's prices, and from the shares of the ideals that it gives.
    void start_from(const Prices& plan);
    // To the nearest multiple of the quantum.
    void round_prices();

    // Restores the invariant after the costs or the prices have changed, by moving each edge that
    // breaks it to the nearest amount that does not. Then lists the arcs. Returns the number moved.
    Offset select_arcs(Price window);
    // Writes the arcs back to the edges. It must follow every change to them.
    void store_arcs();

    // Ends the solve. It raises each contract's price as far as its amounts allow.
    [[nodiscard]] EdgeAmounts finish();

    [[nodiscard]] const EdgeAmounts& edges() const { return edges_; }
    [[nodiscard]] Price window() const { return window_; }
    // A contract's costs, indexed by piece from -1.
    [[nodiscard]] const Price* costs_of(Index c) const {
        return cost_tables_.data() + Offset{c} * costs.table_size() + 1;
    }
    // A smaller imbalance is rounding. It is an eighth of the least room that a node is given.
    [[nodiscard]] static double negligible(double size) { return 0x1p-46 * size; }

    void check_invariant() const;

    const Market& market;
    const Pieces pieces;
    const ScaledCosts<Price>& costs;
    Side contracts, nodes;

    Graph arcs;  // a row for each contract; it numbers the arcs
    OwnedGraph arcs_by_node;
    Buffer<ArcId> arc_of_node_entry;
    Buffer<EdgeState> arc_state;
    Buffer<EdgeState> node_entry_state;  // the same again, so that a node reads its arcs in order
    Buffer<double> arc_amount;           // set only for the interior ones

  private:
    struct Selection;
    struct PriceRange;

    [[nodiscard]] bool lists_every_edge() const {
        return arcs.column.data() == market.graph.column.data();
    }
    [[nodiscard]] Index place_of(Index c, Offset arc) const {
        return lists_every_edge() ? static_cast<Index>(arc - arcs.start[c]) : place_of_arc_[arc];
    }
    [[nodiscard]] bool has_interior_edge(Index c) const {
        return edges_.interior_start[c] < edges_.interior_start[c + 1];
    }
    [[nodiscard]] PriceRange price_range(Index c) const;
    bool reprice_contract(Index c, Price dearest);
    void select_row(Index c, Selection& selection);
    void list_arcs(View<Index> cuts, std::vector<Selection>& selections);
    void load_arcs();

    Control& control_;
    Price window_{0};
    EdgeAmounts edges_;
    OwnedGraph selected_;  // holds `arcs`, unless they are all the edges
    Buffer<Index> place_of_arc_;
    std::vector<std::uint8_t> at_ideals_;  // by contract: no edge has ever been moved or listed
    Buffer<Price> cost_tables_;
};

}  // namespace balloc
