#include "solvers/spans/exchange.hpp"

#include <optional>
#include <queue>

#include "core/check.hpp"
#include "core/random.hpp"
#include "solvers/mincost/min_cost_flow.hpp"

namespace balloc {
namespace {

constexpr Money kHighestMoney = Money{1} << 59;  // which leaves room for sums of a few

// The exchanges, and then two arcs for each contract, from and to the ground.
struct Network {
    std::vector<Index> tail, head;
    std::vector<Money> cost;
    std::vector<Amount> capacity, supply, flow;
    std::vector<Money> potential;  // of the ground it is 0

    void add(const ExchangeArc& arc) {
        tail.push_back(arc.tail), head.push_back(arc.head);
        cost.push_back(arc.cost), capacity.push_back(arc.capacity);
    }

    // Returns its pivots, or nothing if it was stopped.
    std::optional<Offset> solve(Control& control) {
        const std::vector<Amount> lower(tail.size());
        const auto unlimited = std::make_unique<bool[]>(tail.size());
        const FlowProblem problem{tail,
                                  head,
                                  count(supply),
                                  Numbers(lower),
                                  Numbers(capacity),
                                  Numbers(supply),
                                  Numbers(cost),
                                  {unlimited.get(), tail.size()}};
        const FlowSolution found = min_cost_flow(problem, FlowMethod::automatic, control);
        if (found.outcome != Outcome::solved) return std::nullopt;
        std::visit(
            [&](const auto& amounts) {
                for (const auto& amount : amounts) flow.push_back(static_cast<Amount>(amount));
            },
            found.flow);
        std::visit(
            [&](const auto& values) {
                for (const auto& value : values)
                    potential.push_back(static_cast<Money>(value - values.back()));
            },
            found.potential);
        return found.steps;
    }

    // Many potentials prove the flow optimal, and the flow solver returns extreme ones. This moves
    // those of one sign as near to 0 as the flow allows, by Dijkstra's method.
    void shrink_potentials(Money sign) {
        struct Limit {
            Index to;
            Money slack;
        };
        std::vector<std::vector<Limit>> limits(supply.size());
        std::vector<Money> move;
        for (const Money value : potential) move.push_back(std::max(sign * value, Money{0}));
        const auto limit = [&](Index from, Index to, Money slack) {
            if (sign > 0) std::swap(from, to);
            if (slack < move[to]) limits[from].push_back({to, slack});
        };
        for (Index e = 0; e < count(tail); ++e) {
            const Money reduced = cost[e] + potential[tail[e]] - potential[head[e]];
            if (flow[e] < capacity[e]) limit(tail[e], head[e], reduced);
            if (flow[e] > 0) limit(head[e], tail[e], -reduced);
        }
        using Entry = std::pair<Money, Index>;
        std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue;
        for (Index v = 0; v < count(move); ++v) queue.emplace(move[v], v);
        while (!queue.empty()) {
            const auto [reached, v] = queue.top();
            queue.pop();
            if (reached > move[v]) continue;
            for (const auto [to, slack] : limits[v]) {
                if (reached + slack < move[to]) queue.emplace(move[to] = reached + slack, to);
            }
        }
        for (Index v = 0; v < count(move); ++v) potential[v] -= sign * move[v];
    }
};

class Exchange {
  public:
    Exchange(const SpanGraph& graph, const Market& market, const Steps& steps,
             const SmoothedPrices& start, View<double> price, Control& control)
        : market_(market),
          contracts_(graph.contracts),
          pieces_(steps.size()),
          resolution_(resolution_of(market, steps, price)),
          control_(control),
          holdings_(graph, market, steps, resolution_, start, control),
          priority_(contracts_) {
        for (Index c = 0; c < contracts_; ++c) {
            const bool live = market.ideal_share[c] > 0;
            highest_.push_back(whole(market.shortfall_cost[c]));
            price_.push_back(live ? std::min(whole(price[c]), highest_[c]) : 0);
            scale_.push_back(live ? start.width[c] : 0.0);
            for (const double slope : steps.slopes)
                cost_.push_back(live ? whole(market.unit[c] * slope) : 0);
        }
        moved_.assign(contracts_, 1), last_change_.assign(contracts_, 0);
        boost_.assign(contracts_, 1.0);
        std::iota(priority_.begin(), priority_.end(), 0);
    }

    // Returns whether another round is needed.
    bool run_round(ExchangeReport& report) {
        const Quotes quotes = make_quotes(report.rounds == 0);
        const std::vector<ExchangeArc> arcs = holdings_.scan(quotes);
        const auto gains = [](const ExchangeArc& arc) { return arc.cost < 0; };
        report.optimal =
            !quotes.samples_gains && unbalanced_ == 0 && std::ranges::none_of(arcs, gains);
        if (report.optimal) return false;

        Network network = make_network(arcs, quotes.reach);
        const std::optional<Offset> pivots = network.solve(control_);
        if (!pivots) return false;
        report.pivots += *pivots;
        network.shrink_potentials(1), network.shrink_potentials(-1);
        holdings_.exchange(arcs, View<Amount>(network.flow).first(arcs.size()));
        return move_prices(network.potential, quotes.samples_gains);
    }

    [[nodiscard]] double price(Index c) const {
        const bool capped = price_[c] >= highest_[c] - kBidRounding;
        return capped ? market_.shortfall_cost[c] : static_cast<double>(price_[c]) * resolution_;
    }

  private:
    [[nodiscard]] Money whole(double value) const {
        const auto most = static_cast<double>(kHighestMoney);
        return std::llround(std::clamp(value / resolution_, -most, most));
    }

    [[nodiscard]] bool is_balanced(Index c) const {
        const Amount surplus = holdings_.surplus(c);
        return surplus == 0 || (surplus < 0 && price_[c] >= highest_[c] - kBidRounding);
    }

    // Ties are put in another order each time, so that other exchanges between them come up.
    Quotes make_quotes(bool is_first) {
        // A sample of its nodes would offer too little to a contract with fewer edges than this, or
        // to one that has just been left unbalanced.
        constexpr Offset kNarrow = 1000;
        for (Index c = 1; c < contracts_; ++c)
            std::swap(priority_[c], priority_[random_.bits() % (c + 1)]);
        std::vector<Money> bids(cost_.size()), reach(contracts_ + 1);
        for (Index b = 0; b < count(bids); ++b) bids[b] = price_[b / pieces_] - cost_[b];
        for (Index c = 0; c < contracts_; ++c)
            reach[c] = std::max(whole(scale_[c] * common_ * boost_[c]), 4 * kBidRounding);
        Quotes quotes({bids, priority_, kBidRounding}, priority_, std::move(reach), random_.bits());
        for (Index c = 0; c < contracts_; ++c)
            quotes.urgent[c] =
                static_cast<std::uint8_t>(boost_[c] > 2 || holdings_.degree(c) < kNarrow);
        // At first no two bids are tied, so nearly every node could gain.
        quotes.moved = moved_, quotes.samples_gains = is_first;
        return quotes;
    }

    // The reach of a contract that is left unbalanced grows. That of all others halves once few
    // are. Returns false if a price has outgrown the integers.
    bool move_prices(View<Money> change, bool all_moved) {
        constexpr double kFew = 0.02, kLeastReach = 0.1, kGrowth = 3;
        unbalanced_ = 0;
        Index moved = 0;
        for (Index c = 0; c < contracts_; ++c) {
            // A price may swing between two ties, each of which is offered only while it gains.
            // Half way between them both do, and so the next flow sees the cycle.
            const bool swings = std::abs(change[c] + last_change_[c]) <= kBidRounding &&
                                std::abs(change[c]) > 4 * kBidRounding && is_balanced(c) &&
                                price_[c] + change[c] < highest_[c] && price_[c] < highest_[c];
            last_change_[c] = swings ? change[c] / 2 : change[c];
            price_[c] = std::min(price_[c] + last_change_[c], highest_[c]);
            if (std::abs(price_[c]) >= kHighestMoney) return false;
            const bool balanced = is_balanced(c);
            boost_[c] = balanced ? std::max(boost_[c] / 2, 1.0) : kGrowth * boost_[c];
            moved_[c] = static_cast<std::uint8_t>(all_moved || !balanced || change[c] != 0);
            unbalanced_ += static_cast<Index>(!balanced), moved += moved_[c];
        }
        if (unbalanced_ < kFew * contracts_) common_ = std::max(common_ / 2, kLeastReach);
        control_.report("exchanges", 1 - std::log1p(moved) / std::log1p(contracts_));
        return true;
    }

    // A contract may stay short, or keep a surplus, at the cost of its reach. So its price moves no
    // further. The same arc from the ground stands for its real shortfall.
    [[nodiscard]] Network make_network(View<ExchangeArc> arcs, View<Money> reach) const {
        Network network;
        for (const ExchangeArc& arc : arcs) network.add(arc);
        Amount total = 0;
        for (Index c = 0; c < contracts_; ++c) {
            const Amount surplus = holdings_.surplus(c), ample = holdings_.demand(c) + 1;
            const Money headroom = highest_[c] - price_[c];
            network.add({contracts_, c, headroom <= kBidRounding ? 0 : std::min(reach[c], headroom),
                         ample});
            network.add({c, contracts_, reach[c], ample + std::max(surplus, Amount{0})});
            network.supply.push_back(surplus), total += surplus;
        }
        network.supply.push_back(-total);
        return network;
    }

    const Market& market_;
    Index contracts_, pieces_;
    double resolution_;
    Control& control_;
    PieceHoldings holdings_;
    std::vector<Money> price_, highest_, last_change_;  // by contract
    std::vector<Money> cost_;                           // by bid
    // A contract's reach is the product of these three.
    std::vector<double> scale_, boost_;
    double common_ = 1;
    Index unbalanced_ = 0;
    std::vector<std::uint8_t> moved_;  // by contract, in the last round
    std::vector<Index> priority_;
    Random random_{0};
};

}  // namespace

ExchangeReport exchange_prices(const SpanGraph& graph, const Market& market, const Steps& steps,
                               const SmoothedPrices& start, std::span<double> price,
                               Control& control) {
    constexpr Offset kMostRounds = 1000;  // dozens of times as many as are usual
    Exchange exchange(graph, market, steps, start, price, control);
    ExchangeReport report;
    while (report.rounds < kMostRounds && !control.stopped() && exchange.run_round(report))
        ++report.rounds;
    for (Index c = 0; c < graph.contracts; ++c) price[c] = exchange.price(c);
    return report;
}

}  // namespace balloc
