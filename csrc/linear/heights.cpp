#include "linear/heights.hpp"

#include "allocate/working_set.hpp"
#include "dual/elimination.hpp"
#include "linear/blocks.hpp"
#include "linear/slack.hpp"

namespace balloc {
namespace {

constexpr Offset kLargeBlock = 1 << 15;  // edges from which a block gets all threads to itself

// Some slack edges, with rows and columns of their own, and the heights that they must balance.
struct Part {
    OwnedGraph graph;
    Buffer<double> ideal;
    Buffer<SlackSpan> span;
    std::vector<Index> contracts, nodes;  // by row and by column
    std::vector<double> row_target, cap, target, floor, scale;
    std::vector<Level> row_heights, heights;

    void add_edge(Index column, double own_ideal, SlackSpan own_span) {
        graph.column.push_back(column);
        ideal.push_back(own_ideal);
        span.push_back(own_span);
    }
    void add_column(Index node, double own_target, double own_floor, double size, Level height) {
        nodes.push_back(node);
        target.push_back(own_target);
        floor.push_back(own_floor);
        scale.push_back(size);
        heights.push_back(height);
        ++graph.columns;
    }
};

struct SlackPolicy {
    static constexpr bool kRanged = true, kPerEdge = true;
    ClampCurve curve;
    const double *ideal, *breaks;
    const SlackSpan* span;

    [[nodiscard]] auto row(Index /*row*/) const {
        return [*this](Index /*column*/, Offset e) {
            return Term{ideal[e], 1.0, 0.0, span[e].range(breaks)};
        };
    }
};

class Heights {
  public:
    Heights(const Market& market, const Pieces& pieces, const SlackGraph& slack, double tolerance,
            Prices& prices, Control& control)
        : market_(market),
          breaks_(pieces.breaks),
          slack_(slack),
          priced_(slack.priced.view()),
          tolerance_(tolerance),
          prices_(prices),
          control_(control),
          set_(market) {}

    HeightsReport run() {
        std::vector<bool> grounded;
        for (const auto& own : slack_.contracts) grounded.push_back(own.capped || own.reaches_out);
        blocks_ = find_blocks(priced_, grounded, control_);
        sort_edges();
        report_.blocks = count(blocks_.head);
        report_.slack_nodes = static_cast<Index>(std::count_if(
            blocks_.order.begin() + priced_.rows(), blocks_.order.end(), std::identity{}));

        std::vector<Part> parts(blocks_.head.size());
        std::vector<NewtonReport> reports(parts.size());
        const auto solve = [&](Index b, bool large) {
            const Offset edges = edge_start_[b + 1] - edge_start_[b];
            if (b == 0 || edges == 1 || (edges >= kLargeBlock) != large) return;
            parts[b] = make_block(b);
            reports[b] = balance(parts[b]);
        };
        for (Index b = 0; b < count(parts); ++b) solve(b, true);
        control_.parallel(count(parts), [&](Index b) { solve(b, false); });
        solve_ground();
        for (Index b = 1; b < count(parts); ++b) {
            report_.newton.add(reports[b]);
            hang(b, parts[b]);
        }
        return report_;
    }

  private:
    struct Edge {
        Offset at;
        Index contract;
    };

    [[nodiscard]] Index block_of(Index c, Index n) const {
        return blocks_.of_edge(c, priced_.rows() + n);
    }
    [[nodiscard]] double ideal(Index c, Index n) const {
        return market_.ratio[c] * market_.supply[n];
    }
    [[nodiscard]] Level& height(Index v) {
        return v < priced_.rows() ? prices_.contracts[v].level
                                  : prices_.nodes[v - priced_.rows()].level;
    }

    // Lists the edges by block, and numbers each node within the first block that holds it.
    void sort_edges() {
        edge_start_.assign(blocks_.head.size() + 2, 0);
        for (Index c = 0; c < priced_.rows(); ++c) {
            for (const Index n : priced_.row(c)) ++edge_start_[block_of(c, n) + 2];
        }
        edge_start_[2] = 0;  // the ground is read from the rows themselves
        std::partial_sum(edge_start_.begin(), edge_start_.end(), edge_start_.begin());
        edges_.resize(edge_start_.back());
        for (Index c = 0; c < priced_.rows(); ++c) {
            for (Offset e = priced_.start[c]; e < priced_.start[c + 1]; ++e) {
                const Index b = block_of(c, priced_.column[e]);
                if (b > 0) edges_[edge_start_[b + 1]++] = {e, c};
            }
            control_.tick(priced_.degree(c));
        }
        column_.assign(priced_.columns, kNone);
    }

    [[nodiscard]] Part make_block(Index b) {
        Part part;
        Index head_column = kNone;  // the head has its number in another block
        for (Offset k = edge_start_[b]; k < edge_start_[b + 1]; ++k) {
            const auto [e, c] = edges_[k];
            const Index n = priced_.column[e];
            if (part.contracts.empty() || part.contracts.back() != c) {
                if (!part.contracts.empty()) part.graph.end_row();
                part.contracts.push_back(c);
                part.row_target.push_back(0.0);
            }
            Index& column = priced_.rows() + n == blocks_.head[b] ? head_column : column_[n];
            if (column == kNone) {
                column = part.graph.columns;
                part.add_column(n, 0.0, -kInfinity, market_.supply[n], prices_.nodes[n].level);
            }
            part.add_edge(column, ideal(c, n), slack_.span[e]);
            part.row_target.back() += slack_.amount[e];
            part.target[column] += slack_.amount[e];
        }
        part.graph.end_row();
        part.cap.assign(part.contracts.size(), kInfinity);
        for (const Index c : part.contracts) part.row_heights.push_back(prices_.contracts[c].level);
        return part;
    }

    NewtonReport balance(Part& part, std::function<bool()> abandon = nullptr) const {
        const SlackPolicy policy{{}, part.ideal.data(), breaks_, part.span.data()};
        Elimination system(part.graph.view(), policy, part.row_target, part.cap, part.row_heights,
                           control_);
        return newton(system, {part.target, part.floor, part.scale}, part.heights,
                      {.tolerance = tolerance_, .phase = "heights", .abandon = std::move(abandon)},
                      control_);
    }

    // Stores a part's heights, all moved by as much as takes `from` to `to`.
    void store(const Part& part, Level from, Level to) {
        const auto moved = [&](Level own) {
            return own.plus(-from.high).plus(-from.low).plus(to.high).plus(to.low);
        };
        for (Index r = 0; r < count(part.contracts); ++r) {
            prices_.contracts[part.contracts[r]].level = moved(part.row_heights[r]);
        }
        for (Index j = 0; j < count(part.nodes); ++j) {
            if (part.nodes[j] != kNone) prices_.nodes[part.nodes[j]].level = moved(part.heights[j]);
        }
    }

    void hang(Index b, const Part& part) {
        const Index head = blocks_.head[b], rows = priced_.rows();
        if (part.contracts.empty()) {  // a bridge
            const auto [e, c] = edges_[edge_start_[b]];
            const Index n = priced_.column[e];
            const double rise = slack_.amount[e] / ideal(c, n) - 1;
            height(head == c ? rows + n : c) = height(head).plus(head == c ? -rise : rise);
        } else if (head < rows) {
            const auto at = std::ranges::find(part.contracts, head) - part.contracts.begin();
            store(part, part.row_heights[at], height(head));
        } else {
            const auto at = std::ranges::find(part.nodes, head - rows) - part.nodes.begin();
            store(part, part.heights[at], height(head));
        }
    }

    // The share of an unpriced node that each contract takes, beyond its ideal, if the node's
    // height is 0. Without `slack`, the slack edges count as empty.
    [[nodiscard]] std::vector<double> unpriced_fills(bool slack) const {
        std::vector<double> extra(market_.contracts());
        for (Index c = 0; c < market_.contracts(); ++c) {
            const SlackGraph::Contract& own = slack_.contracts[c];
            const double ratio =
                own.unpriced.range(breaks_).clamp(1 + prices_.contracts[c].level.high);
            extra[c] = market_.ratio[c] * ((own.reaches_out && !slack ? 0.0 : ratio) - 1);
        }
        std::vector<double> fill = node_totals(market_.graph, extra, control_);
        for (Index n = 0; n < market_.nodes(); ++n) {
            fill[n] = prices_.nodes[n].price > 0 ? -kInfinity : fill[n] + market_.sold[n];
        }
        return fill;
    }

    // Writes a ground row's columns: first the priced nodes, then the others, then the pool.
    Index ground_columns(Index c, const Index* unpriced_place, double& pooled, Index* out) const {
        Index size = 0;
        for (const Index n : priced_.row(c)) {
            if (block_of(c, n) == 0) out[size++] = set_.place(n);
        }
        if (!slack_.contracts[c].reaches_out) return size;
        double total = 0;
        for (const Index n : market_.graph.row(c)) {
            const Index place = out[size] = unpriced_place[n];
            total += place == kNone ? market_.supply[n] : 0.0;
            size += static_cast<Index>(place >= 0);
        }
        out[size] = set_.pool();
        return size + static_cast<Index>((pooled = total) > 0);
    }

    void fill_ground_row(Index c, double pooled, Part& part) const {
        const SlackGraph::Contract& own = slack_.contracts[c];
        Offset at = part.graph.start[c];
        double inside = 0, outside = 0;
        for (Offset e = priced_.start[c]; e < priced_.start[c + 1]; ++e) {
            const Index n = priced_.column[e];
            const bool grounded = block_of(c, n) == 0;
            (grounded ? inside : outside) += slack_.amount[e];
            if (grounded) part.ideal[at] = ideal(c, n), part.span[at++] = slack_.span[e];
        }
        for (; at < part.graph.start[c + 1]; ++at) {
            const Index column = part.graph.column[at];
            part.ideal[at] =
                market_.ratio[c] * (column == set_.pool() ? pooled : part.scale[column]);
            part.span[at] = own.unpriced;
        }
        const bool free = own.capped || own.reaches_out;
        part.row_target[c] = free ? std::max(own.wanted - outside, inside) : inside;
    }

    // `taken` is the share of each unpriced node that its decided edges carry.
    [[nodiscard]] Part make_ground(View<double> taken) const {
        Part part;
        for (const Index n : set_.nodes()) {
            const NodeEntry& node = prices_.nodes[n];
            const double room = node.supply * std::max(market_.stretch - taken[n], 0.0);
            const bool priced = node.price > 0;
            part.add_column(n, priced ? 0.0 : room, priced ? -kInfinity : 0.0, node.supply,
                            node.level);
        }
        part.add_column(kNone, kInfinity, 0.0, 1.0, {});
        std::vector<Index> unpriced_place(market_.nodes());
        for (Index n = 0; n < market_.nodes(); ++n) {
            unpriced_place[n] = prices_.nodes[n].price > 0 ? kNone - 1 : set_.place(n);
        }
        std::vector<double> pooled(market_.contracts());
        part.graph =
            filter_rows(market_.graph, set_.pool() + 1, control_, [&](Index c, Index* out) {
                return blocks_.block[c] == 0
                           ? ground_columns(c, unpriced_place.data(), pooled[c], out)
                           : 0;
            });
        part.ideal.resize(part.graph.column.size());
        part.span.resize(part.graph.column.size());
        part.row_target.resize(market_.contracts());
        for_rows(part.graph.view(), control_, [&](Index first, Index end) {
            for (Index c = first; c < end; ++c) fill_ground_row(c, pooled[c], part);
        });
        for (Index c = 0; c < market_.contracts(); ++c) {
            part.contracts.push_back(c);
            part.cap.push_back(slack_.contracts[c].capped ? 0.0 : kInfinity);
            part.row_heights.push_back(prices_.contracts[c].level);
            for (Offset e = priced_.start[c]; e < priced_.start[c + 1]; ++e) {
                const Index n = priced_.column[e];
                if (block_of(c, n) == 0) part.target[set_.place(n)] += slack_.amount[e];
            }
        }
        return part;
    }

    void solve_ground() {
        const std::vector<double> likely_fill = WorkingSet::likely_fills(market_, control_);
        const double suspect = WorkingSet::suspect_from(market_);
        for (Index n = 0; n < market_.nodes(); ++n) {
            NodeEntry& node = prices_.nodes[n];
            if (node.price == 0 && node.level.high < 0) node.level = {};
            const bool likely = node.level.high > 0 || likely_fill[n] >= suspect;
            if (node.price > 0 ? blocks_.block[priced_.rows() + n] == 0
                               : likely && node.supply > 0) {
                set_.add(n);
            }
        }
        const std::vector<double> taken = unpriced_fills(false);
        Part part;
        NewtonReport report;
        const auto solve = [&](std::function<bool()> outgrown) {
            part = {};
            part = make_ground(taken);
            report.residual = 0;
            report.add(balance(part, std::move(outgrown)));
            store(part, {}, {});
        };
        set_.settle(control_, solve, [&] {
            store(part, {}, {});
            std::vector<double> fill = unpriced_fills(true);
            for (Index n = 0; n < market_.nodes(); ++n) {
                if (market_.supply[n] == 0) fill[n] = -kInfinity;
            }
            return fill;
        });
        report_.newton.add(report);
    }

    const Market& market_;
    const double* breaks_;
    const SlackGraph& slack_;
    Graph priced_;
    double tolerance_;
    Prices& prices_;
    Control& control_;
    WorkingSet set_;
    Blocks blocks_;
    std::vector<Offset> edge_start_;
    Buffer<Edge> edges_;
    std::vector<Index> column_;
    HeightsReport report_;
};

// For a run that was stopped: each contract comes as near to its demand as its ranges allow.
void balance_contracts(const Market& market, const Pieces& pieces, Prices& prices,
                       Control& control) {
    for (NodeEntry& node : prices.nodes) node.level = {};
    for_rows(market.graph, control, [&](Index first, Index end) {
        Line<ClampCurve, true> line({});
        for (Index c = first; c < end; ++c) {
            ContractEntry& own = prices.contracts[c];
            const View<Index> row = market.graph.row(c);
            line.load(count(row), [&](Index i) {
                const NodeEntry& node = prices.nodes[row[i]];
                return Term{own.ratio * node.supply, 1.0, 0.0,
                            pieces.range(own.price, node.price, own.unit)};
            });
            Line<ClampCurve, true>::Sums sums{};
            own.level = {line.solve(market.demand[c], kInfinity, 0.0, sums)};
        }
    });
}

}  // namespace

HeightsReport find_heights(const Market& market, Pieces pieces, Basis basis, double tolerance,
                           Prices& prices, Control& control) {
    control.report("heights");
    prices.tie = pieces.tie = 2 * basis.quantum;
    const SlackGraph slack = find_slack(market, pieces, basis, control);
    basis.at_break = {};
    // A height from an earlier plan helps only where the price is still the same.
    for (Index n = 0; n < market.nodes(); ++n) {
        NodeEntry& node = prices.nodes[n];
        const double price = basis.node_price[n];
        if (std::abs(std::exchange(node.price, price) - price) > 1e-6 * price) node.level = {};
    }
    for (Index c = 0; c < market.contracts(); ++c) {
        ContractEntry& own = prices.contracts[c];
        const double price = basis.contract_price[c];
        const bool moved = std::abs(std::exchange(own.price, price) - price) > 1e-6 * price;
        if (moved || own.level.high == kFrozenHeight) own.level = {};
        if (slack.contracts[c].frozen) own.level = {kFrozenHeight};
    }
    if (!basis.optimal) {
        balance_contracts(market, pieces, prices, control);
        return {};
    }
    HeightsReport report = Heights(market, pieces, slack, tolerance, prices, control).run();
    for (Index c = 0; c < market.contracts(); ++c) {
        report.empty_edges += slack.contracts[c].empty;
        report.slack_edges += slack.contracts[c].slack;
        report.slack_contracts += static_cast<Index>(slack.contracts[c].slack > 0);
    }
    return report;
}

}  // namespace balloc
