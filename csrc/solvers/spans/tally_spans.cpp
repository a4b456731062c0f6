#include "solvers/spans/tally_spans.hpp"

namespace balloc {
namespace {

// The market and the plan on some of the nodes.
class BlockTally {
  public:
    BlockTally(const Layout& layout, const Market& market, const Prices& prices)
        : layout_(layout), market_(market), prices_(prices) {}

    Tally operator()(Index first, Index end, const Penalty& penalty, Control& control) {
        edges_ = list_slots(layout_.graph, first, end);
        nodes_ = View<Index>(layout_.node).subspan(layout_.graph.slot_start[first], edges_.columns);
        supply_.clear(), users_.clear(), entries_.clear();
        for (const Index n : nodes_) {
            supply_.push_back(market_.supply[n]), entries_.push_back(prices_.nodes[n]);
            if (!market_.frequency_cap.empty()) users_.push_back(market_.users[n]);
        }
        Market block = market_;
        block.graph = edges_.view(), block.supply = supply_, block.users = users_;
        block.ideal_fill = block.spot_price = {};  // which a tally does not read
        resize_unset(amounts_, block.graph.edges());
        return tally_plan(block, penalty, {prices_.contracts, entries_, prices_.tie}, amounts_,
                          control);
    }

    [[nodiscard]] View<Index> nodes() const { return nodes_; }

    void add_by_period(View<Index> period, std::span<double> delivered) {
        const Graph graph = edges_.view();
        const Offset periods = static_cast<Offset>(delivered.size()) / graph.rows();
        periods_.clear();
        for (const Index n : nodes_) periods_.push_back(period[n]);
        for (Index c = 0; c < graph.rows(); ++c) {
            for (Offset e = graph.start[c]; e < graph.start[c + 1]; ++e)
                delivered[c * periods + periods_[graph.column[e]]] += amounts_[e];
        }
    }

  private:
    const Layout& layout_;
    const Market& market_;
    const Prices& prices_;
    OwnedGraph edges_;
    View<Index> nodes_;
    std::vector<double> supply_, users_;
    std::vector<NodeEntry> entries_;
    std::vector<Index> periods_;
    Buffer<double> amounts_;
};

void add_to(std::span<double> total, View<double> part) {
    for (std::size_t k = 0; k < part.size(); ++k) total[k] += part[k];
}

void add_contracts(Tally& total, const Tally& part) {
    add_to(total.delivered, part.delivered), add_to(total.penalty, part.penalty);
    add_to(total.regret, part.regret);
}

}  // namespace

Tally tally_spans(const Layout& layout, const Market& market, const Penalty& penalty,
                  const Prices& prices, const ByPeriod& by_period, Control& control) {
    // A block should stay in the cache, yet have long rows. Lanes' tables by period share a budget.
    constexpr Offset kBlockEdges = 1 << 17, kEdgesPerContract = 64;
    constexpr Offset kMostLanes = 32, kMostCells = 1 << 22;
    const Offset contracts = layout.graph.contracts, cells = std::ssize(by_period.delivered);
    const std::vector<Index> cuts =
        split_blocks(layout.graph, std::max(kBlockEdges, kEdgesPerContract * contracts));
    const Offset blocks = count(cuts) - 1;
    const Offset lanes =
        std::min(blocks, std::clamp(kMostCells / (cells + 1), Offset{2}, kMostLanes));
    const std::vector<double> zeros(contracts);
    Tally totals{zeros, std::vector<double>(layout.node.size()), zeros, zeros};
    std::vector<Tally> parts(lanes, {zeros, {}, zeros, zeros});
    std::vector<std::vector<double>> tables(lanes);
    control.report("proof");
    control.parallel(count(parts), [&](Index lane) {
        BlockTally block(layout, market, prices);
        tables[lane].resize(cells);
        for (Offset k = lane * blocks / lanes; k < (lane + 1) * blocks / lanes; ++k) {
            const Tally found = block(cuts[k], cuts[k + 1], penalty, control);
            add_contracts(parts[lane], found);
            for (Index i = 0; i < count(found.load); ++i)
                totals.load[block.nodes()[i]] = found.load[i];
            if (cells > 0) block.add_by_period(by_period.period, tables[lane]);
        }
    });
    for (Index lane = 0; lane < count(parts); ++lane)
        add_contracts(totals, parts[lane]), add_to(by_period.delivered, tables[lane]);
    return totals;
}

}  // namespace balloc
