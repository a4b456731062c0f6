// The System of a graph that is in memory, with the edges' response as a compile-time policy.
//
// A Policy has the members
//     Curve curve;                                         see line.hpp
//     static constexpr bool kRanged;                       whether terms carry a range
//     static constexpr bool kPerEdge;                      whether terms depend on `edge`
//     row(Index row)(Index column, Offset edge) -> Term    the edge at equal prices
#pragma once

#include "core/cpu.hpp"
#include "core/graph.hpp"
#include "dual/line.hpp"
#include "dual/newton.hpp"

namespace balloc {

template <class Policy>
class Elimination final : public System {
  public:
    // Borrows everything. A cap may be infinite. `row_prices` is the start, and is kept up to date.
    Elimination(const Graph& graph, const Policy& policy, View<double> target, View<double> cap,
                std::vector<Level>& row_prices, Control& control)
        : graph_(graph),
          policy_(policy),
          target_(target),
          cap_(cap),
          row_prices_(row_prices),
          control_(&control),
          rows_(graph.rows()) {
        std::iota(rows_.begin(), rows_.end(), 0);
        make_lanes(graph);
    }

    // A patch of `whole`.
    Elimination(const Elimination& whole, std::vector<Index> rows)
        : graph_(whole.graph_),
          policy_(whole.policy_),
          target_(whole.target_),
          cap_(whole.cap_),
          row_prices_(whole.row_prices_),
          control_(whole.control_),
          rows_(std::move(rows)),
          transposed_(whole.transposed_) {
        std::ranges::sort(rows_);
        std::vector<Offset> start{0};
        for (const Index r : rows_) start.push_back(start.back() + graph_.degree(r));
        make_lanes({start, {}, graph_.columns / 8});  // a short lane is better than an idle core
    }

    // For a system that outlives the call in which it was made.
    void use(Control& control) { control_ = &control; }

    void evaluate(View<Level> prices, View<double> change, std::span<double> load) override {
        prices_ = prices;
        if (!change.empty()) predict_rows(change);
        control_->parallel(count(lines_), [&](Index lane) {
            loads_[lane].assign(graph_.columns, 0.0);
            vectorised([&] {
                for (const Index r : rows_of(lane)) balance_row(r, lane);
            });
        });
        std::ranges::copy(loads_[0], load.begin());
        for (Index lane = 1; lane < count(loads_); ++lane) {
            for (Index n = 0; n < graph_.columns; ++n) load[n] += loads_[lane][n];
        }
    }

    void linearise(View<Freedom> columns, Index free, double damping,
                   std::vector<double>& diagonal) override {
        anchor_.resize(rows_.size());
        for (Index k = 0; k < count(rows_); ++k) anchor_[k] = row_prices_[rows_[k]];
        hessian_.reset(count(lines_), free);
        control_->parallel(count(lines_), [&](Index lane) {
            hessian_.lanes[lane].entries.reserve(lane_edges_[lane]);
            vectorised([&] {
                for (const Index r : rows_of(lane)) linearise_row(r, lane, columns.data(), damping);
            });
        });
        hessian_.finish(diagonal, *control_);
    }

    void multiply(View<double> x, std::span<double> product) override {
        hessian_.multiply(x, product, *control_);
    }

    bool relabel(std::span<Level> prices, View<double> target, View<double> floor) override {
        for_rows(by_column(), *control_, [&](Index first, Index end) {
            PolicyLine line(policy_.curve);
            vectorised([&] {
                for (Index n = first; n < end; ++n) {
                    relabel_column(n, prices[n], target[n], floor[n], line);
                }
            });
        });
        return true;
    }

    [[nodiscard]] std::unique_ptr<System> patch(std::vector<Index>& columns,
                                                double share) override {
        const Graph transposed = by_column();
        std::vector<bool> taken(graph_.rows());
        std::vector<Index> rows;
        double room = share * static_cast<double>(graph_.edges());
        for (Index k = 0; k < count(columns); ++k) {
            const View<Index> own = transposed.row(columns[k]);
            for (const Index r : own) room -= taken[r] ? 0 : graph_.degree(r);
            if (room < 0) {
                columns.resize(k);
                break;
            }
            for (const Index r : own) {
                if (!taken[r]) rows.push_back(r);
                taken[r] = true;
            }
        }
        if (rows.empty()) return nullptr;
        return std::make_unique<Elimination>(*this, std::move(rows));
    }

    [[nodiscard]] const Hessian* hessian() const override { return &hessian_; }

  private:
    using PolicyLine = Line<decltype(Policy::curve), Policy::kRanged>;
    // Rows this close to their target stay put: their rounding would swamp a tiny neighbour.
    static constexpr double kSlack = 0x1p-43;

    struct Transposed {
        OwnedGraph graph;
        Buffer<Offset> place_in_row;
    };

    // `shape` has a row for each of rows_.
    void make_lanes(const Graph& shape) {
        cuts_ = split_lanes(shape);
        for (Index lane = 0; lane + 1 < count(cuts_); ++lane)
            lane_edges_.push_back(shape.start[cuts_[lane + 1]] - shape.start[cuts_[lane]]);
        lines_.assign(lane_edges_.size(), PolicyLine(policy_.curve));
        loads_.resize(lane_edges_.size());
    }

    [[nodiscard]] View<Index> rows_of(Index lane) const {
        return View<Index>(rows_).subspan(cuts_[lane], cuts_[lane + 1] - cuts_[lane]);
    }

    Graph by_column() {
        if (!transposed_) {
            auto made = std::make_shared<Transposed>();
            if constexpr (Policy::kPerEdge) made->place_in_row.resize(graph_.edges());
            made->graph = transpose(graph_, *control_, [&](Offset from, Offset to) {
                if constexpr (Policy::kPerEdge) made->place_in_row[to] = from;
            });
            transposed_ = std::move(made);
        }
        return transposed_->graph.view();
    }

    [[nodiscard]] static Term priced(Term term, Level row, Level column) {
        const double moved = term.rate * row.minus(column);
        term.shift = Policy::kPerEdge ? term.shift + moved : moved;
        return term;
    }

    void load_row(Index r, PolicyLine& line) const {
        const Offset first = graph_.start[r];
        const Index* column = graph_.column.data() + first;
        const Level own = row_prices_[r], *prices = prices_.data();
        const auto term = policy_.row(r);
        line.load(graph_.degree(r), [=](Index i) {
            return priced(term(column[i], first + i), own, prices[column[i]]);
        });
    }

    [[nodiscard]] double below_cap(Index r) const { return Level{cap_[r]}.minus(row_prices_[r]); }

    void predict_rows(View<double> change) {
        moves_.resize(graph_.rows());
        for (const Index r : rows_) moves_[r] = 0;
        hessian_.row_moves(change, moves_, *control_);
        for (Index k = 0; k < count(rows_); ++k)
            row_prices_[rows_[k]] = anchor_[k].plus(moves_[rows_[k]]);
    }

    void balance_row(Index r, Index lane) {
        if (graph_.degree(r) == 0) return;
        PolicyLine& line = lines_[lane];
        // A long step leaves few digits in the amounts, so another follows from where it ended.
        for (int attempt = 0; attempt < 4; ++attempt) {
            load_row(r, line);
            typename PolicyLine::Sums sums{};
            const double most = below_cap(r), step = line.solve(target_[r], most, kSlack, sums);
            row_prices_[r] = step == most ? Level{cap_[r]} : row_prices_[r].plus(step);
            const bool met =
                step == most || std::abs(sums.amount - target_[r]) <= kSlack * target_[r];
            if (step == 0 || (met && std::abs(step) * sums.slope <= 64 * target_[r])) break;
        }
        const View<Index> row = graph_.row(r);
        const double* amount = line.amounts();
        double* load = loads_[lane].data();
        for (Index i = 0; i < count(row); ++i) load[row[i]] += amount[i];
        control_->tick(count(row));
    }

    void linearise_row(Index r, Index lane, const Freedom* columns, double damping) {
        const View<Index> row = graph_.row(r);
        control_->tick(count(row));
        if (std::ranges::none_of(row, [&](Index n) { return columns[n].place != kNone; })) return;
        PolicyLine& line = lines_[lane];
        load_row(r, line);
        Hessian::Lane& out = hessian_.lanes[lane];
        Hessian::Entry* entry = out.begin_row(count(row));
        const double edges = line.soften([&](Index i) {
            const Freedom column = columns[row[i]];
            entry[i].column = column.place;
            return column.damping;
        });
        const double room = below_cap(r), *slope = line.slopes();
        if (room <= 0) {
            for (Index i = 0; i < count(row); ++i) {
                if (entry[i].column != kNone) out.sums[entry[i].column] += slope[i];
            }
            return;
        }
        if (!(edges > 0)) return;
        const double cap = std::min(damping * target_[r] / room, edges);  // a kink too
        const double total = edges + cap, inverse = 1 / total;
        const double fixed = line.share_out(entry, inverse);
        Index size = 0;
        for (Index i = 0; i < count(row); ++i) {
            const Hessian::Entry own = entry[i];
            entry[size] = own;
            size += static_cast<Index>(own.column != kNone);
        }
        out.end_row(r, size, total, (cap + fixed) * inverse);
    }

    void relabel_column(Index n, Level& price, double target, double floor, PolicyLine& line) {
        if (target == kInfinity) return;
        const Offset first = transposed_->graph.start[n], *place = transposed_->place_in_row.data();
        const View<Index> rows = transposed_->graph.view().row(n);
        line.load(count(rows), [&](Index i) {
            const Offset e = Policy::kPerEdge ? place[first + i] : 0;
            return priced(policy_.row(rows[i])(n, e), row_prices_[rows[i]], price);
        });
        typename PolicyLine::Sums sums{};
        const double most = price.minus({floor}), fall = line.solve(target, most, kSlack, sums);
        price = fall == most ? Level{floor} : price.plus(-fall);
        control_->tick(count(rows));
    }

    Graph graph_;
    Policy policy_;
    View<double> target_, cap_;
    std::vector<Level>& row_prices_;
    Control* control_;
    std::vector<Index> rows_, cuts_;  // the rows in use, and where each lane begins among them
    std::vector<Offset> lane_edges_;
    std::vector<PolicyLine> lines_;
    std::vector<std::vector<double>> loads_;
    View<Level> prices_;

    Hessian hessian_;
    std::vector<Level> anchor_;  // the rows' prices at the last linearise()
    Buffer<double> moves_;

    std::shared_ptr<const Transposed> transposed_;  // made on first use
};

}  // namespace balloc
