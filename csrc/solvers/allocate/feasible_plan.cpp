#include "solvers/allocate/feasible_plan.hpp"

#include "solvers/dual/market_terms.hpp"
#include "solvers/linear/slack.hpp"

namespace balloc {
namespace {

// A node's target is this share of its supply, which leaves room for the rounding of the amounts.
constexpr double kJustBelow = 1 - 0x1p-40;
// A long step leaves few digits in the amounts, so another follows from where it ended.
constexpr int kSteps = 3;
// Each round brings the plan closer to what a server does, and delays the end of a stopped run.
constexpr int kRounds = 3;

class SmoothBalancer {
  public:
    SmoothBalancer(const Market& market, const Penalty& penalty, Prices& prices, Control& control)
        : market_(market),
          prices_(prices),
          control_(control),
          response_(SmoothResponse::of(penalty)),
          rates_(response_.rates(market.unit)),
          limits_(market),
          loader_(market.graph, market_terms(market, response_, rates_, limits_)) {
        for (const ContractEntry& contract : prices.contracts) rows_.push_back(contract.level);
        for (const NodeEntry& node : prices.nodes) columns_.push_back(node.level);
    }

    void balance_contracts(bool may_rise) {
        for_rows(market_.graph, control_, [&](Index first, Index end) {
            Star star = loader_.row_star();
            for (Index c = first; c < end; ++c) {
                const DoubleDouble cap =
                    may_rise ? DoubleDouble{market_.shortfall_cost[c]} : rows_[c];
                for (int k = 0; k < kSteps && market_.graph.degree(c) > 0; ++k) {
                    loader_.load_row(c, rows_[c], columns_.data(), star);
                    const double step =
                        star.balance(market_.demand[c], cap.minus(rows_[c]), 0.0).step;
                    if (step == 0) break;
                    prices_.contracts[c].level = rows_[c] = rows_[c].plus(step);
                }
            }
        });
    }

    void balance_nodes() {
        for_rows(loader_.index_columns(control_), control_, [&](Index first, Index end) {
            Star star = loader_.column_star();
            for (Index n = first; n < end; ++n) {
                const DoubleDouble floor{market_.spot(n)};
                for (int k = 0; k < kSteps; ++k) {
                    loader_.load_column(n, columns_[n], rows_.data(), star);
                    const double most = columns_[n].minus(floor);
                    const double fall =
                        star.balance(kJustBelow * market_.supply[n], most, 0.0).step;
                    if (fall == 0) break;
                    prices_.nodes[n].level = columns_[n] =
                        fall == most ? floor : columns_[n].plus(-fall);
                }
            }
        });
    }

  private:
    const Market& market_;
    Prices& prices_;
    Control& control_;
    SmoothResponse response_;
    std::vector<double> rates_;
    LimitFactors limits_;
    EdgeLoader loader_;
    std::vector<DoubleDouble> rows_, columns_;
};

// Balances one vertex under a linear penalty. edge(i) gives the entries of a contract and of a
// node, one of which is the vertex's own.
class LinearVertex {
  public:
    // `sign` is 1 for contracts, whose edges grow with their prices, and -1 for nodes.
    LinearVertex(const Pieces& pieces, double sign)
        : pieces_(pieces), sign_(sign), star_({}, false, true) {}

    // The price of the piece that would take the total past `target`, or else `bound`.
    template <class Edge>
    double clearing_price(Index size, Edge edge, double target, double bound) {
        open_.clear();
        for (Index i = 0; i < size; ++i) {
            const auto [contract, node] = edge(i);
            for (Index k = 0; k + 1 < pieces_.count; ++k) {
                const double cost = contract.unit * pieces_.slopes[k];
                const double price = sign_ > 0 ? node.price + cost : cost - contract.price;
                const double width = pieces_.breaks[k + 1] - pieces_.breaks[k];
                if (price < sign_ * bound)
                    open_.push_back({price, contract.ratio * node.supply * width});
            }
        }
        std::ranges::sort(open_, {}, &Piece::price);
        for (const Piece& piece : open_) {
            if ((target -= piece.width) < 0) return sign_ * piece.price;
        }
        return bound;
    }

    // The height moves towards larger amounts by at most `most`.
    template <class Edge>
    void balance_height(DoubleDouble& height, Index size, Edge edge, double target, double most) {
        for (int k = 0; k < kSteps; ++k) {
            const EdgeArrays& edges = star_.reset(size);
            for (Index i = 0; i < size; ++i) {
                const auto [contract, node] = edge(i);
                const Range range = pieces_.range(contract.price, node.price, contract.unit);
                edges.base[i] = contract.ratio * node.supply;
                edges.x[i] = contract.level.minus(node.level);
                edges.low[i] = range.low, edges.high[i] = range.high;
            }
            const double step = star_.balance(target, most, 0.0).step;
            if (step == 0) break;
            height = height.plus(sign_ * step);
            most -= step;
        }
    }

  private:
    struct Piece {
        double price, width;  // it fills once sign * the vertex's price is above this one
    };

    Pieces pieces_;
    double sign_;
    Star star_;
    std::vector<Piece> open_;
};

class LinearBalancer {
  public:
    LinearBalancer(const Market& market, const Pieces& pieces, Prices& prices, Control& control)
        : market_(market),
          pieces_(pieces),
          prices_(prices),
          control_(control),
          by_node_(transpose(market.graph, control)) {
        pieces_.tie = prices.tie;
    }

    void balance_contracts(bool may_rise) {
        for_rows(market_.graph, control_, [&](Index first, Index end) {
            LinearVertex vertex(pieces_, 1);
            for (Index c = first; c < end; ++c) {
                const View<Index> row = market_.graph.row(c);
                if (row.empty()) continue;
                ContractEntry& contract = prices_.contracts[c];
                const auto edge = [&](Index i) { return Ends{contract, prices_.nodes[row[i]]}; };
                double cheapest = kInfinity;
                for (const Index n : row) cheapest = std::min(cheapest, prices_.nodes[n].price);
                const double was = contract.price, demand = market_.demand[c];
                const double bound = std::min(highest_price(pieces_, cheapest, contract.unit),
                                              may_rise ? market_.shortfall_cost[c] : was);
                contract.price = vertex.clearing_price(count(row), edge, demand, bound);
                // At another price other edges are slack, and the old height means nothing.
                const bool anew =
                    may_rise || was - contract.price > 4 * pieces_.blur(was, cheapest);
                if (anew) contract.level = {};
                vertex.balance_height(contract.level, count(row), edge, demand,
                                      anew ? kInfinity : 0.0);
            }
        });
    }

    void balance_nodes() {
        const double steepest = pieces_.slopes[pieces_.count - 1];
        for_rows(by_node_.view(), control_, [&](Index first, Index end) {
            LinearVertex vertex(pieces_, -1);
            for (Index n = first; n < end; ++n) {
                const View<Index> column = by_node_.view().row(n);
                NodeEntry& node = prices_.nodes[n];
                const auto edge = [&](Index i) { return Ends{prices_.contracts[column[i]], node}; };
                double least = market_.spot(n);
                for (const Index c : column) {
                    const ContractEntry& other = prices_.contracts[c];
                    const double price = other.price - other.unit * steepest;
                    if (price > least + pieces_.blur(other.price, least) / 2) least = price;
                }
                const double target = kJustBelow * node.supply;
                node.price = vertex.clearing_price(count(column), edge, target, least);
                node.level = {};
                const double most = node.price > market_.spot(n) ? kInfinity : 0.0;
                vertex.balance_height(node.level, count(column), edge, target, most);
            }
        });
    }

  private:
    using Ends = std::pair<const ContractEntry&, const NodeEntry&>;

    const Market& market_;
    Pieces pieces_;
    Prices& prices_;
    Control& control_;
    OwnedGraph by_node_;
};

template <class Balancer>
void balance_in_turn(Balancer&& balancer) {
    balancer.balance_contracts(true);
    for (int round = 0; round < kRounds; ++round) {
        balancer.balance_nodes();
        balancer.balance_contracts(false);
    }
}

}  // namespace

void make_plan_feasible(const Market& market, const Penalty& penalty, Prices& prices,
                        Control& control) {
    if (penalty.kind == PenaltyKind::linear)
        return balance_in_turn(LinearBalancer(market, penalty.pieces, prices, control));
    balance_in_turn(SmoothBalancer(market, penalty, prices, control));
}

}  // namespace balloc
