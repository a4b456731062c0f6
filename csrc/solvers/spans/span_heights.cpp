#include "solvers/spans/span_heights.hpp"

#include "solvers/spans/ramp_sweep.hpp"

namespace balloc {
namespace {

// The graph of contracts and levels. Its vertices are the contracts and then the levels.
class TieGraph {
  public:
    // A contract's bids in one level. Its position is also that of its height among the unknowns.
    struct Tie {
        Index contract, level;
        Index unknown = kNone;
    };

    TieGraph(const SlackSpans& slack, const Market& market, Index pieces, const Prices& prices)
        : contracts_(count(slack.wanted)), tie_of_(slack.level.size(), kNone) {
        const Index levels = slack.level.empty() ? 0 : std::ranges::max(slack.level) + 1;
        vertices_.resize(contracts_ + levels);
        std::vector<bool> is_slack(slack.level.size());
        for (Index a = 0; a < slack.graph.audiences(); ++a) {
            for (const Span& span : slack.graph.of(a)) is_slack[span.contract] = true;
            Vertex& level = vertices_[level_vertex(slack, a)];
            for (Index t = slack.graph.slot_start[a]; t < slack.graph.slot_start[a + 1]; ++t) {
                const Index n = slack.origin[t];
                level.total = level.total.plus(slack.room[t] * market.supply[n]);
                if (slack.node_price[n] == market.spot(n)) level.grounded = true;
            }
        }
        for (Index c = 0; c < contracts_; ++c) {
            vertices_[c].total = {slack.wanted[c]};
            vertices_[c].grounded = prices.contracts[c].price >= market.shortfall_cost[c];
        }
        for (Index b = 0; b < count(is_slack); ++b) {
            if (!is_slack[b]) continue;
            const Tie tie{b / pieces, contracts_ + slack.level[b]};
            if (ties_.empty() || ties_.back().contract != tie.contract ||
                ties_.back().level != tie.level) {
                for (const Index v : {tie.contract, tie.level})
                    ++vertices_[v].degree, vertices_[v].ties ^= count(ties_);
                ties_.push_back(tie);
            }
            tie_of_[b] = count(ties_) - 1;
        }
    }

    // Gives each tie of a leaf an unknown of its own, whose demand is all that the leaf has left.
    void peel_leaves(const Market& market, Demands& demands) {
        for (Index start = 0; start < count(vertices_); ++start) {
            for (Index v = start; vertices_[v].degree == 1 && !vertices_[v].grounded;) {
                Vertex& leaf = vertices_[v];
                Tie& tie = ties_[leaf.ties];
                tie.unknown =
                    add_unknown(demands, leaf.total.high, kInfinity, market.demand[tie.contract]);
                peeled_.push_back(v), leaf.degree = 0;
                v = v == tie.contract ? tie.level : tie.contract;
                Vertex& stem = vertices_[v];
                stem.total = stem.total.plus(-leaf.total.high).plus(-leaf.total.low);
                --stem.degree, stem.ties ^= leaf.ties;
            }
        }
    }

    // A contract's other ties share one unknown.
    void join_the_rest(const Market& market, Demands& demands) {
        for (Tie& tie : ties_) {
            if (tie.unknown != kNone) continue;
            Vertex& contract = vertices_[tie.contract];
            if (contract.unknown == kNone) {
                contract.unknown =
                    add_unknown(demands, contract.total.high, contract.grounded ? 0.0 : kInfinity,
                                market.demand[tie.contract]);
            }
            tie.unknown = contract.unknown;
        }
    }

    // From the unknowns, each contract's height and what is added to the heights in each level.
    [[nodiscard]] std::vector<DoubleDouble> shifts(View<DoubleDouble> solved) const {
        std::vector<DoubleDouble> shift(vertices_.size());
        for (Index c = 0; c < contracts_; ++c) {
            if (vertices_[c].unknown != kNone) shift[c] = {solved[vertices_[c].unknown].high};
        }
        for (auto v = peeled_.rbegin(); v != peeled_.rend(); ++v) {
            const Tie& tie = ties_[vertices_[*v].ties];
            const double own = solved[tie.unknown].high;
            shift[*v] =
                *v == tie.contract ? shift[tie.level].plus(own) : shift[tie.contract].plus(-own);
        }
        return shift;
    }

    [[nodiscard]] Index level_vertex(const SlackSpans& slack, Index a) const {
        return contracts_ + slack.level[slack.graph.of(a)[0].contract];
    }
    [[nodiscard]] Index unknown_of(Index bid) const {
        return tie_of_[bid] == kNone ? kNone : ties_[tie_of_[bid]].unknown;
    }
    // For each unknown, the first of those that it is joined to through shared levels.
    [[nodiscard]] std::vector<Index> blocks(Index unknowns) const {
        std::vector<Index> head(unknowns), in_level(vertices_.size(), kNone);
        std::iota(head.begin(), head.end(), 0);
        const auto find = [&](Index u) {
            while (head[u] != u) u = head[u] = head[head[u]];
            return u;
        };
        for (const Tie& tie : ties_) {
            if (in_level[tie.level] == kNone) in_level[tie.level] = tie.unknown;
            const Index one = find(tie.unknown), other = find(in_level[tie.level]);
            head[std::max(one, other)] = std::min(one, other);
        }
        for (Index u = 0; u < unknowns; ++u) head[u] = find(u);
        return head;
    }

    static Index add_unknown(Demands& demands, double demand, double highest, double scale) {
        demands.demand.push_back(std::max(demand, 0.0)), demands.highest_price.push_back(highest);
        demands.scale.push_back(scale), demands.width.push_back(1.0);
        return count(demands.demand) - 1;
    }

  private:
    struct Vertex {
        DoubleDouble total;     // what its ties that are not yet peeled must carry
        bool grounded = false;  // whether they may carry less
        Index degree = 0;
        Index ties = 0;  // the exclusive or of their positions, which for a leaf is its one tie
        Index unknown = kNone;
    };

    Index contracts_;
    std::vector<Vertex> vertices_;
    std::vector<Tie> ties_;
    std::vector<Index> tie_of_;  // by bid
    std::vector<Index> peeled_;
};

// Unknowns that are solved together, with their part of the slack graph.
struct Block {
    std::vector<Index> unknowns, audiences;
    std::vector<Ramp> ramps;
    Offset work = 0;  // its spans and slots
};

class BlockSolver {
  public:
    BlockSolver(const SlackSpans& slack, const Market& market, const Steps& steps,
                const TieGraph& ties, const Demands& demands)
        : slack_(slack),
          market_(market),
          demands_(demands),
          ramp_of_(slack.level.size()),
          solved_(demands.demand.size()),
          node_heights_(slack.graph.slots()) {
        const std::vector<Index> head = ties.blocks(count(solved_));
        std::vector<Index> block_of(head.size()), place(head.size());
        for (Index u = 0; u < count(head); ++u) {
            block_of[u] = head[u] == u ? count(blocks_) : block_of[head[u]];
            if (head[u] == u) blocks_.emplace_back();
            place[u] = count(blocks_[block_of[u]].unknowns);
            blocks_[block_of[u]].unknowns.push_back(u);
        }
        for (Index b = 0; b < count(ramp_of_); ++b) {
            const Index u = ties.unknown_of(b), k = b % steps.size();
            if (u == kNone) continue;
            const double share = market.ideal_share[b / steps.size()];
            std::vector<Ramp>& ramps = blocks_[block_of[u]].ramps;
            ramp_of_[b] = count(ramps);
            ramps.push_back({place[u], 1 - steps.breaks[k], share, share * steps.width(k)});
        }
        for (Index a = 0; a < slack.graph.audiences(); ++a) {
            Block& block = blocks_[block_of[ties.unknown_of(slack.graph.of(a)[0].contract)]];
            block.audiences.push_back(a);
            block.work += count(slack.graph.of(a)) + slack.graph.length(a);
        }
    }

    // A large block gets all threads to itself.
    NewtonReport solve_all(const NewtonOptions& options, Control& control) {
        constexpr Offset kLargeBlock = 1 << 16;
        std::vector<NewtonReport> reports(blocks_.size());
        for (Index k = 0; k < count(blocks_); ++k) {
            if (blocks_[k].work >= kLargeBlock) reports[k] = solve(blocks_[k], options, control);
        }
        control.parallel(count(blocks_), [&](Index k) {
            if (blocks_[k].work < kLargeBlock) reports[k] = solve(blocks_[k], options, control);
        });
        NewtonReport total;
        for (const NewtonReport& report : reports) total.add(report);
        return total;
    }

    [[nodiscard]] Index blocks() const { return count(blocks_); }
    [[nodiscard]] View<DoubleDouble> solved() const { return solved_; }
    [[nodiscard]] View<double> node_heights() const { return node_heights_; }

  private:
    NewtonReport solve(Block& block, const NewtonOptions& options, Control& control) {
        const SpanGraph& whole = slack_.graph;
        SpanGraph graph;
        graph.contracts = count(block.ramps);
        std::vector<double> supply, floor, room;
        for (const Index a : block.audiences) {
            for (const auto [bid, first, end] : whole.of(a))
                graph.spans.push_back({ramp_of_[bid], first, end});
            graph.end_audience(whole.length(a));
            for (Index t = whole.slot_start[a]; t < whole.slot_start[a + 1]; ++t) {
                const Index n = slack_.origin[t];
                supply.push_back(market_.supply[n]), room.push_back(slack_.room[t]);
                floor.push_back(slack_.node_price[n] > market_.spot(n) ? -kInfinity : 0.0);
            }
        }
        Demands demands;
        for (const Index u : block.unknowns)
            TieGraph::add_unknown(demands, demands_.demand[u], demands_.highest_price[u],
                                  demands_.scale[u]);
        RampSweep sweep(graph, std::move(block.ramps), {supply, floor, room}, control);
        std::vector<DoubleDouble> heights(block.unknowns.size());
        const NewtonReport report = settle_contracts(sweep, demands, heights, options, control);
        for (Index k = 0; k < count(heights); ++k) solved_[block.unknowns[k]] = heights[k];
        const double* found = sweep.node_prices().data();
        for (const Index a : block.audiences) {
            std::copy_n(found, whole.length(a), node_heights_.begin() + whole.slot_start[a]);
            found += whole.length(a);
        }
        return report;
    }

    const SlackSpans& slack_;
    const Market& market_;
    const Demands& demands_;
    std::vector<Block> blocks_;
    std::vector<Index> ramp_of_;  // by bid: its place in its block
    std::vector<DoubleDouble> solved_;
    std::vector<double> node_heights_;
};

}  // namespace

HeightsReport find_span_heights(const SlackSpans& slack, const Market& market, const Steps& steps,
                                bool optimal, double tolerance, Prices& prices, Control& control) {
    control.report("heights");
    TieGraph ties(slack, market, steps.size(), prices);
    Demands demands;
    if (optimal) ties.peel_leaves(market, demands);
    ties.join_the_rest(market, demands);
    BlockSolver solver(slack, market, steps, ties, demands);
    NewtonOptions options{.tolerance = tolerance, .phase = "heights"};
    if (!optimal) options.most_steps = 0;
    HeightsReport report{.newton = solver.solve_all(options, control),
                         .empty_edges = slack.empty_edges,
                         .slack_edges = slack.slack_edges,
                         .blocks = solver.blocks(),
                         .slack_nodes = slack.slack_nodes};

    const std::vector<DoubleDouble> shift = ties.shifts(solver.solved());
    for (Index c = 0; c < count(slack.wanted); ++c) {
        const bool frozen = slack.wanted[c] == 0;
        prices.contracts[c].level = frozen ? DoubleDouble{kFrozenHeight} : shift[c];
        report.slack_contracts += static_cast<Index>(!frozen);
    }
    for (NodeEntry& node : prices.nodes) node.level = {};
    for (Index a = 0; a < slack.graph.audiences(); ++a) {
        const DoubleDouble& added = shift[ties.level_vertex(slack, a)];
        for (Index t = slack.graph.slot_start[a]; t < slack.graph.slot_start[a + 1]; ++t)
            prices.nodes[slack.origin[t]].level = added.plus(solver.node_heights()[t]);
    }
    return report;
}

}  // namespace balloc
