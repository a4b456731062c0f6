// A PricedFlow's arcs as a residual graph, in which excess moves towards deficits and prices rise.
//
// A source is a vertex with excess whose price may still rise. A sink is one with a deficit, or one
// at its highest price, where excess may stay. A taker loses excess when its edges grow, and a
// giver when they shrink. Takers are the contracts; but in the mirror image, with all prices and
// excesses negated, they are the nodes. So the code that removes excesses also removes deficits.
#pragma once

#include "solvers/linear/priced_flow.hpp"

namespace balloc {

inline constexpr Index kNoPath = std::numeric_limits<Index>::max();  // a label

template <class PriceType, bool Mirrored>
class ResidualGraph {
  public:
    using Price = PriceType;
    static constexpr bool kContractsTake = !Mirrored;

    struct Balance {
        double excess;
        double tolerated;  // a larger excess makes it a source; infinite at its highest price
    };

    // The arcs at one vertex.
    template <bool Taker>
    class Arcs;

    // The contracts are numbered first.
    explicit ResidualGraph(PricedFlow<Price>& priced_flow)
        : flow(priced_flow),
          first_node(flow.market.contracts()),
          vertices(first_node + flow.market.nodes()),
          rows(flow.arcs),
          columns(flow.arcs_by_node.view()),
          price(vertices),
          balance(vertices),
          label(vertices, 0),
          marked_(vertices, 0) {
        for (Index v = 0; v < vertices; ++v) {
            price[v] = first_price(v);
            const double size =
                v < first_node ? flow.market.demand[v] : flow.market.supply[v - first_node];
            balance[v] = {mirrored(side(v).excess[place(v)]),
                          price[v] < highest_price(v) ? flow.negligible(size) : kInfinity};
            if (is_source(v)) sources.push_back(v);
            if (is_source(v) || degree(v) > 0) members.push_back(v);
        }
    }

    // Writes the prices and excesses back.
    void store() const {
        for (const Index v : members) {
            side(v).price[place(v)] = mirrored(price[v]);
            side(v).excess[place(v)] = mirrored(balance[v].excess);
        }
    }

    [[nodiscard]] Price first_price(Index v) const { return mirrored(side(v).price[place(v)]); }
    [[nodiscard]] Price highest_price(Index v) const {
        if (v < first_node) return Mirrored ? flow.costs.kNever : flow.costs.contract_cap(v);
        return Mirrored ? -flow.costs.node_floor(v - first_node) : flow.costs.node_cap();
    }
    [[nodiscard]] Index degree(Index v) const {
        return v < first_node ? rows.degree(v) : columns.degree(v - first_node);
    }
    [[nodiscard]] bool is_taker(Index v) const { return (v < first_node) == kContractsTake; }
    [[nodiscard]] bool is_source(Index v) const { return balance[v].excess > balance[v].tolerated; }
    [[nodiscard]] bool is_sink(Index v) const {
        return balance[v].tolerated == kInfinity || balance[v].excess < -balance[v].tolerated;
    }

    // Drops the repeats from a list of vertices. A long one is also sorted, so that reading their
    // arcs is a walk through memory.
    [[nodiscard]] std::span<Index> distinct(std::span<Index> list) {
        // A look at a mark costs about this much less than a vertex of the list does.
        constexpr Index kMarksPerVertex = 32;
        Index size = 0;
        if (list.size() > static_cast<std::size_t>(vertices / kMarksPerVertex)) {
            for (const Index v : list) marked_[v] = 1;
            for (Index v = 0; v < vertices && static_cast<std::size_t>(size) < list.size(); ++v) {
                list[size] = v;
                size += std::exchange(marked_[v], 0);
            }
        } else {
            for (const Index v : list) {
                list[size] = v;
                size += 1 - std::exchange(marked_[v], 1);
            }
            for (const Index v : list.first(size)) marked_[v] = 0;
        }
        return list.first(size);
    }

    PricedFlow<Price>& flow;
    const Index first_node, vertices;
    const Graph rows, columns;
    std::vector<Index> members;  // the vertices that have an arc or began as a source
    std::vector<Index> sources;  // it may also hold vertices that no longer are
    Buffer<Price> price;
    Buffer<Balance> balance;
    std::vector<Index> label;  // about the number of tight arcs on a path to a sink

  private:
    template <class T>
    [[nodiscard]] static T mirrored(T value) {
        return Mirrored ? -value : value;
    }
    [[nodiscard]] auto& side(Index v) const { return v < first_node ? flow.contracts : flow.nodes; }
    [[nodiscard]] Index place(Index v) const { return v < first_node ? v : v - first_node; }

    std::vector<std::uint8_t> marked_;  // all zero between calls
};

template <class PriceType, bool Mirrored>
template <bool Taker>
class ResidualGraph<PriceType, Mirrored>::Arcs {
  public:
    static constexpr bool kOfContract = Taker == kContractsTake;

    // What an arc carries, and how much this vertex can send before it reaches a break.
    struct Residual {
        double carried, most;
    };

    Arcs(const ResidualGraph& graph, Index v)
        : flow_(graph.flow),
          vertex_(graph.place(v)),
          first_other_(kOfContract ? graph.first_node : 0),
          first_((kOfContract ? graph.rows : graph.columns).start[vertex_]),
          others_((kOfContract ? graph.rows : graph.columns).row(vertex_)),
          entries_(flow_.arc_of_node_entry.data() + (kOfContract ? 0 : first_)),
          states_((kOfContract ? flow_.arc_state : flow_.node_entry_state).data() + first_),
          costs_(flow_.costs_of(kOfContract ? vertex_ : 0)),
          stride_(flow_.costs.table_size()) {}

    [[nodiscard]] Index size() const { return count(others_); }
    [[nodiscard]] Index neighbour(Index i) const { return first_other_ + others_[i]; }

    // The neighbour's price less this vertex's, at which excess may leave by arc i, or arrive.
    template <bool Leaving>
    [[nodiscard]] Price tight_difference(Index i) const {
        const EdgeState state = states_[i];
        const Index piece = Leaving == Taker ? state.piece_above() : state.piece_below();
        const Price cost = costs_[kOfContract ? piece : others_[i] * stride_ + piece];
        return Taker ? -cost : cost;
    }

    [[nodiscard]] Residual residual(Index i) const {
        const EdgeState state = states_[i];
        const double* breaks = flow_.pieces.breaks;
        const double ideal = kOfContract ? flow_.market.ideal(vertex_, others_[i])
                                         : flow_.market.ideal(others_[i], vertex_);
        const double carried =
            state.interior() ? flow_.arc_amount[arc(i)] : ideal * breaks[state.piece_above()];
        if constexpr (!Taker)
            return {carried, std::max(carried - ideal * breaks[state.piece_below()], 0.0)};
        const double end = breaks[state.piece_above() + 1];
        return {carried, end == kInfinity ? end : std::max(ideal * end - carried, 0.0)};
    }

    // An amount within rounding of the most takes the arc to the break.
    void send(Index i, double amount, Residual before) const {
        constexpr double kRounding = 0x1p-50;
        EdgeState state = states_[i];
        const Index piece = Taker ? state.piece_above() : state.piece_below();
        if (amount >= before.most - kRounding * before.carried) {
            state = EdgeState::at_break(Taker ? piece + 1 : piece);
        } else if (amount > 0) {
            state = EdgeState::inside_piece(piece);
            flow_.arc_amount[arc(i)] = before.carried + (Taker ? amount : -amount);
        }
        if (std::exchange(states_[i], state) != state) state_at_neighbour(i) = state;
    }

  private:
    [[nodiscard]] Offset arc(Index i) const { return kOfContract ? first_ + i : entries_[i]; }
    [[nodiscard]] EdgeState& state_at_neighbour(Index i) const {
        if constexpr (!kOfContract) return flow_.arc_state[arc(i)];
        // A search without branches: a node lists its contracts in order.
        const Graph by_node = flow_.arcs_by_node.view();
        Offset entry = by_node.start[others_[i]];
        for (Index left = by_node.degree(others_[i]); left > 1; left -= left / 2)
            entry += by_node.column[entry + left / 2] <= vertex_ ? left / 2 : 0;
        return flow_.node_entry_state[entry];
    }

    PricedFlow<Price>& flow_;
    Index vertex_, first_other_;
    Offset first_;
    View<Index> others_;
    const ArcId* entries_;
    EdgeState* states_;
    const Price* costs_;
    Offset stride_;
};

}  // namespace balloc
