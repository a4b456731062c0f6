#include "solvers/linear/priced_flow.hpp"

#include <limits>
#include <stdexcept>

#include "core/check.hpp"
#include "core/int128.hpp"

namespace balloc {

// What one task of select_arcs() finds in its rows.
template <class Price>
struct PricedFlow<Price>::Selection {
    struct Move {
        Index node;
        double change;
    };

    Buffer<Index> places;
    Index* end = nullptr;
    std::vector<Move> moves;
};

// The prices of a contract at which all its edges are optimal; there are none if low > high.
template <class Price>
struct PricedFlow<Price>::PriceRange {
    Price low, high;
    Price most;  // above this an edge would grow without end, or a shortfall would
};

template <class Price>
PricedFlow<Price>::PricedFlow(const Market& for_market, const Pieces& penalty_pieces,
                              const ScaledCosts<Price>& scaled_costs, Control& control)
    : market(for_market),
      pieces(penalty_pieces),
      costs(scaled_costs),
      control_(control),
      at_ideals_(market.contracts(), 1),
      cost_tables_(Offset{market.contracts()} * costs.table_size()) {
    for (auto [side, size] : {std::pair{&contracts, market.contracts()}, {&nodes, market.nodes()}})
        *side = {std::vector<Price>(size, Price{0}), std::vector<double>(size),
                 std::vector<bool>(size)};
    for (Index n = 0; n < market.nodes(); ++n) nodes.excess[n] = market.ideal_excess(n);
    selected_.start.assign(market.contracts() + 1, 0);
    edges_.state.assign(market.graph.edges(), EdgeState::at_break(pieces.home()));
    edges_.interior_start.assign(market.contracts() + 1, 0);
}

template <class Price>
void PricedFlow<Price>::start_from(const Prices& plan) {
    Pieces tied = pieces;
    tied.tie = 4 * costs.real(Price{1});  // the plan's own resolution was about the same
    const std::vector<Index> cuts = split_lanes(market.graph);
    std::vector<Buffer<EdgeAmounts::Interior>> interior(cuts.size() - 1);
    const std::vector<double> moved =
        column_sums(market.graph, control_, [&](Index c, double* sum) {
            const ContractEntry contract = plan.contracts[c];
            contracts.price[c] = costs.bounded(contract.price) - costs.offset(c);
            if (contract.ratio == 0) return;
            auto& list = interior[std::ranges::upper_bound(cuts, c) - cuts.begin() - 1];
            const View<Index> row = market.graph.row(c);
            for (Index i = 0; i < count(row); ++i) {
                const NodeEntry& node = plan.nodes[row[i]];
                const double wanted = 1 + contract.level.minus(node.level);
                const double multiple =
                    tied.range(contract.price, node.price, contract.unit).clamp(wanted);
                if (multiple == 1) continue;
                const double ideal = market.ideal(c, row[i]);
                // A plan for quite another market could ask for any amount, and swamp the sums.
                const double amount = std::min(ideal * multiple, std::max(ideal, market.demand[c]));
                Index k = 0;
                while (ideal * pieces.breaks[k + 1] <= amount && k + 1 < pieces.count) ++k;
                const bool inside = amount > ideal * pieces.breaks[k];
                edges_.state[market.graph.start[c] + i] =
                    inside ? EdgeState::inside_piece(k) : EdgeState::at_break(k);
                if (inside) list.push_back({i, amount}), ++edges_.interior_start[c + 1];
                contracts.excess[c] -= amount - ideal, sum[row[i]] += amount - ideal;
                at_ideals_[c] = 0;
            }
        });
    std::partial_sum(edges_.interior_start.begin(), edges_.interior_start.end(),
                     edges_.interior_start.begin());
    for (const auto& list : interior)
        edges_.interior.insert(edges_.interior.end(), list.begin(), list.end());
    for (Index c = 0; c < market.contracts(); ++c) {
        contracts.held[c] = plan.contracts[c].price >= market.shortfall_cost[c] &&
                            costs.contract_cap(c) < costs.kNever;
    }
    for (Index n = 0; n < market.nodes(); ++n) {
        nodes.excess[n] += moved[n];
        nodes.price[n] = costs.bounded(plan.nodes[n].price);
        nodes.held[n] = plan.nodes[n].price <= market.spot(n);
    }
    round_prices();
}

template <class Price>
void PricedFlow<Price>::round_prices() {
    for (Price& price : contracts.price) price = costs.rounded(price);
    for (Price& price : nodes.price) price = costs.rounded(price);
}

template <class Price>
void PricedFlow<Price>::store_arcs() {
    for (Index c = 0; c < market.contracts(); ++c) {
        contracts.held[c] = contracts.excess[c] > negligible(market.demand[c]) &&
                            contracts.price[c] >= costs.contract_cap(c);
    }
    for (Index n = 0; n < market.nodes(); ++n) {
        nodes.held[n] = nodes.excess[n] < -negligible(market.supply[n]) &&
                        nodes.price[n] <= costs.node_floor(n);
    }
    std::vector<Offset>& start = edges_.interior_start;
    start.assign(market.contracts() + 1, 0);
    for_rows(arcs, control_, [&](Index first, Index end) {
        for (Index c = first; c < end; ++c) {
            EdgeState* state = edges_.state.data() + market.graph.start[c];
            Index interior = 0;
            for (Offset a = arcs.start[c]; a < arcs.start[c + 1]; ++a) {
                state[place_of(c, a)] = arc_state[a];
                interior += static_cast<Index>(arc_state[a].interior());
            }
            start[c + 1] = interior;
        }
    });
    std::partial_sum(start.begin(), start.end(), start.begin());
    edges_.interior.resize(start.back());
    for_rows(arcs, control_, [&](Index first, Index end) {
        for (Index c = first; c < end; ++c) {
            for (Offset a = arcs.start[c], at = start[c]; at < start[c + 1]; ++a) {
                edges_.interior[at] = {place_of(c, a), arc_amount[a]};
                at += static_cast<Offset>(arc_state[a].interior());
            }
        }
    });
}

template <class Price>
auto PricedFlow<Price>::price_range(Index c) const -> PriceRange {
    const Price* cost = costs_of(c);
    const Price never = ScaledCosts<Price>::kNever, *node_price = nodes.price.data();
    const View<Index> row = market.graph.row(c);
    Price low = -never, high = never, cheapest = never;
    if (at_ideals_[c] != 0) {
        for (const Index n : row) {
            cheapest = std::min(cheapest, node_price[n]);
            low = std::max(low, node_price[n]);
        }
        const Index home = pieces.home();
        low += cost[home - 1], high = cheapest + cost[home];
    } else {
        const EdgeState* state = edges_.state.data() + market.graph.start[c];
        for (Index i = 0; i < count(row); ++i) {
            const Price price = node_price[row[i]];
            cheapest = std::min(cheapest, price);
            low = std::max(low, price + cost[state[i].piece_below()]);
            high = std::min(high, price + cost[state[i].piece_above()]);
        }
    }
    const Price cap = costs.contract_cap(c);
    return {low, std::min(high, cap), std::min(cheapest + cost[pieces.count - 1], cap)};
}

// Gives a contract the price that disturbs its edges least, and returns whether any may be an arc.
// No node's price is above `dearest`.
template <class Price>
bool PricedFlow<Price>::reprice_contract(Index c, Price dearest) {
    const Price* cost = costs_of(c);
    Price& price = contracts.price[c];
    const auto centre = [&](Price low, Price high) {
        price = (low + ((high - low) >> 1)) >> costs.shift() << costs.shift();
        return price - low <= window_;
    };
    if (at_ideals_[c] != 0) {
        const Index home = pieces.home();
        const Price low = dearest + cost[home - 1];
        const Price high = std::min(cost[home], costs.contract_cap(c));
        const Price wanted = price;
        if (low <= high && !centre(low, high)) return false;
        price = wanted;
    }
    const auto [low, high, most] = price_range(c);
    const double excess = contracts.excess[c];
    if (low > high) {
        price = std::min(has_interior_edge(c) ? price : std::clamp(price, high, low), most);
    } else if (std::abs(excess) <= negligible(market.demand[c])) {
        return centre(low, high);
    } else {
        price = excess > 0 ? high : low;
    }
    return true;
}

template <class Price>
void PricedFlow<Price>::select_row(Index c, Selection& selection) {
    const Price price = contracts.price[c], *cost = costs_of(c), *node_price = nodes.price.data();
    const View<Index> row = market.graph.row(c);
    EdgeState* state = edges_.state.data() + market.graph.start[c];
    EdgeAmounts::RowReader reader(edges_, c, pieces.breaks);
    Index* out = selection.end;
    for (Index i = 0; i < count(row); ++i) {
        const Price margin = price - node_price[row[i]];
        const auto least_reduced_cost = [&] {
            return std::min(cost[state[i].piece_above()] - margin,
                            margin - cost[state[i].piece_below()]);
        };
        Price reduced = least_reduced_cost();
        if (reduced < Price{0}) [[unlikely]] {
            Index k = state[i].piece_above();
            while (margin > cost[k]) ++k;
            while (margin < cost[k - 1]) --k;
            const double ideal = market.ideal(c, row[i]);
            const double change = ideal * pieces.breaks[k] - reader.amount(i, state[i], ideal);
            contracts.excess[c] -= change;
            selection.moves.push_back({row[i], change});
            state[i] = EdgeState::at_break(k);
            reduced = least_reduced_cost();
        }
        *out = i;
        out += static_cast<Index>(reduced <= window_);
    }
    selected_.start[c + 1] = out - std::exchange(selection.end, out);
    at_ideals_[c] = 0;
}

template <class Price>
Offset PricedFlow<Price>::select_arcs(Price window) {
    window_ = window;
    Price dearest{0};
    for (Index n = 0; n < market.nodes(); ++n) {
        nodes.price[n] = std::clamp(nodes.price[n], costs.node_floor(n), costs.node_cap());
        dearest = std::max(dearest, nodes.price[n]);
    }
    const Graph& graph = market.graph;
    const std::vector<Index> cuts = split_rows(graph);
    std::vector<Selection> selections(cuts.size() - 1);
    std::vector<Offset>& start = selected_.start;
    control_.parallel(count(selections), [&](Index k) {
        Selection& selection = selections[k];
        Buffer<Index> scratch(graph.start[cuts[k + 1]] - graph.start[cuts[k]] + 1);
        selection.end = scratch.data();
        for (Index c = cuts[k]; c < cuts[k + 1]; ++c) {
            start[c + 1] = 0;
            if (graph.degree(c) == 0) continue;
            costs.fill_table(c, cost_tables_.data() + Offset{c} * costs.table_size());
            if (reprice_contract(c, dearest)) select_row(c, selection);
        }
        selection.places.assign(scratch.data(), selection.end);
    });
    std::partial_sum(start.begin(), start.end(), start.begin());
    Offset moved = 0;
    for (const Selection& selection : selections) {
        for (const auto& [n, change] : selection.moves) nodes.excess[n] += change;
        moved += count(selection.moves);
    }
    list_arcs(cuts, selections);
    return moved;
}

template <class Price>
void PricedFlow<Price>::list_arcs(View<Index> cuts, std::vector<Selection>& selections) {
    // With more arcs than this share, taking every edge needs less memory, no window, and only one
    // transposition for all phases.
    constexpr double kShareForEveryEdge = 0.6;
    const Graph& graph = market.graph;
    const std::vector<Offset>& start = selected_.start;
    const bool every_edge =
        static_cast<double>(start.back()) > kShareForEveryEdge * static_cast<double>(graph.edges());
    const bool had_every_edge = graph.edges() > 0 && lists_every_edge();
    if ((every_edge ? graph.edges() : start.back()) > Offset{std::numeric_limits<ArcId>::max()})
        throw std::overflow_error("more than four billion edges are tight; solve it in shards");
    if (every_edge != had_every_edge) {
        place_of_arc_ = Buffer<Index>(), selected_.column = Buffer<Index>();
        arc_amount = Buffer<double>(), arc_of_node_entry = Buffer<ArcId>();
        arcs_by_node = {};
    }
    if (every_edge) {
        arcs = graph;
        window_ = Price{1} << (costs.kBits + 1);
        std::ranges::fill(at_ideals_, 0);
    } else {
        resize_unset(place_of_arc_, start.back());
        resize_unset(selected_.column, start.back());
        selected_.columns = graph.columns;
        arcs = selected_.view();
        for (Index k = 0; k < count(selections); ++k)
            std::ranges::copy(selections[k].places, place_of_arc_.begin() + start[cuts[k]]);
    }
    selections.clear();
    load_arcs();
    if (!every_edge || !had_every_edge) {
        resize_unset(arc_of_node_entry, arcs.edges());
        transpose_into(arcs_by_node, arcs, control_, [&](Offset arc, Offset entry) {
            arc_of_node_entry[entry] = static_cast<ArcId>(arc);
        });
    }
    resize_unset(node_entry_state, arcs.edges());
    const Graph columns = arcs_by_node.view();
    for_rows(columns, control_, [&](Index first, Index end) {
        for (Offset entry = columns.start[first]; entry < columns.start[end]; ++entry)
            node_entry_state[entry] = arc_state[arc_of_node_entry[entry]];
    });
}

template <class Price>
void PricedFlow<Price>::load_arcs() {
    resize_unset(arc_state, arcs.edges());
    resize_unset(arc_amount, arcs.edges());
    for_rows(arcs, control_, [&](Index first, Index end) {
        for (Index c = first; c < end; ++c) {
            const Offset row_start = market.graph.start[c];
            EdgeAmounts::RowReader reader(edges_, c, pieces.breaks);
            for (Offset a = arcs.start[c]; a < arcs.start[c + 1]; ++a) {
                const Index place = place_of(c, a), n = market.graph.column[row_start + place];
                if (!lists_every_edge()) selected_.column[a] = n;
                const EdgeState state = arc_state[a] = edges_.state[row_start + place];
                if (state.interior()) arc_amount[a] = reader.amount(place, state, 0.0);
            }
        }
    });
}

template <class Price>
EdgeAmounts PricedFlow<Price>::finish() {
    for_rows(market.graph, control_, [&](Index first, Index end) {
        for (Index c = first; c < end; ++c) {
            if (market.graph.degree(c) == 0 || has_interior_edge(c)) continue;
            contracts.price[c] = price_range(c).high;
        }
    });
    return std::move(edges_);
}

template <class Price>
void PricedFlow<Price>::check_invariant() const {
    for (Offset entry = 0; entry < arcs.edges(); ++entry)
        BALLOC_CHECK(node_entry_state[entry] == arc_state[arc_of_node_entry[entry]]);
    std::vector<double> load(market.nodes());
    for (Index c = 0; c < market.contracts(); ++c) {
        const View<Index> row = market.graph.row(c);
        Offset a = arcs.start[c];
        double delivered = 0;
        for (Index i = 0; i < count(row); ++i) {
            const bool listed = a < arcs.start[c + 1] && place_of(c, a) == i;
            const EdgeState state = listed ? arc_state[a] : edges_.state[market.graph.start[c] + i];
            const Price margin = contracts.price[c] - nodes.price[row[i]];
            BALLOC_CHECK(costs_of(c)[state.piece_below()] <= margin);
            BALLOC_CHECK(margin <= costs_of(c)[state.piece_above()]);
            BALLOC_CHECK(listed || !state.interior());
            const double amount =
                state.interior() ? arc_amount[a]
                                 : market.ideal(c, row[i]) * pieces.breaks[state.piece_above()];
            a += static_cast<Offset>(listed);
            delivered += amount, load[row[i]] += amount;
        }
        BALLOC_CHECK(row.empty() ||
                     std::abs(delivered + contracts.excess[c] - market.demand[c]) <=
                         kCheckedRounding * market.demand[c] * pieces.breaks[pieces.count - 1]);
    }
    for (Index n = 0; n < market.nodes(); ++n) {
        const double size =
            market.supply[n] * (1 + market.ideal_fill[n] * pieces.breaks[pieces.count - 1]);
        BALLOC_CHECK(std::abs(load[n] - nodes.excess[n] - market.capacity(n)) <=
                     kCheckedRounding * size);
    }
}

template class PricedFlow<std::int64_t>;
template class PricedFlow<Int128>;

}  // namespace balloc
