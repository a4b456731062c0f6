#include "solvers/dual/elimination.hpp"

#include <cmath>

#include "core/check.hpp"
#include "core/chunks.hpp"
#include "solvers/dual/local_solves.hpp"

namespace balloc {
namespace {

// A row this close to its target stays put, since its rounding would swamp a tiny neighbour.
constexpr double kRowLeeway = 0x1p-43;
// A step that would change a row's total by this many times its target leaves the amounts six bits
// short, so another step follows from where it ended. Each gains up to 53 bits.
constexpr double kLongStep = 64;
constexpr int kMostRowSteps = 4;
// The rows will move again, so a column is relabelled only to this share of its imbalance.
constexpr double kRelabelAccuracy = 0.02;

}  // namespace

Elimination::Elimination(const Graph& graph, const EdgeTerms& terms, const Rows& rows,
                         Control& control)
    : graph_(graph),
      loader_(graph, terms),
      rows_(rows),
      control_(&control),
      cuts_(split_lanes(graph)) {
    for (Index lane = 0; lane + 1 < count(cuts_); ++lane) {
        lane_edges_.push_back(graph.start[cuts_[lane + 1]] - graph.start[cuts_[lane]]);
        stars_.push_back(loader_.row_star());
    }
}

void Elimination::evaluate(View<DoubleDouble> prices, std::span<double> load) {
    prices_ = prices;
    const Index lanes = count(stars_);
    hessian_.reserve(lanes, graph_.columns);
    control_->parallel(lanes, [&](Index lane) {
        double* __restrict total = lane == 0 ? load.data() : hessian_.lane(lane).sums.data();
        std::fill_n(total, graph_.columns, 0.0);
        for (Index r = cuts_[lane]; r < cuts_[lane + 1]; ++r) {
            const View<Index> row = graph_.row(r);
            if (row.empty()) continue;
            balance_row(r, stars_[lane]);
            const double* amount = stars_[lane].edges().amount;
            for (Index i = 0; i < count(row); ++i) total[row[i]] += amount[i];
            control_->tick(count(row));
        }
    });
    if (lanes == 1) return;
    for_each_index(graph_.columns, *control_, [&](Index c) {
        for (const Hessian::Lane& lane : hessian_.lanes().subspan(1)) load[c] += lane.sums[c];
    });
}

void Elimination::balance_row(Index r, Star& star) {
    const double target = rows_.target[r];
    DoubleDouble& price = rows_.price[r];
    for (int attempt = 0; attempt < kMostRowSteps; ++attempt) {
        loader_.load_row(r, price, prices_.data(), star);
        const double most = below_cap(r);
        const auto [step, total] = star.balance(target, most, kRowLeeway);
        price = step == most ? DoubleDouble{rows_.cap[r]} : price.plus(step);
        const bool met = step == most || std::abs(total.amount - target) <= kRowLeeway * target;
        if (step == 0 || (met && std::abs(step) * total.slope <= kLongStep * target)) break;
    }
    BALLOC_CHECK(!(price.high > rows_.cap[r]));
}

void Elimination::linearise(View<float> column_damping, double cap_damping,
                            std::span<double> diagonal) {
    control_->parallel(count(stars_), [&](Index lane) {
        hessian_.lane(lane).reset(lane_edges_[lane]);
        for (Index r = cuts_[lane]; r < cuts_[lane + 1]; ++r)
            linearise_row(r, stars_[lane], column_damping.data(), cap_damping, hessian_.lane(lane));
    });
    hessian_.finish(diagonal, *control_);
}

void Elimination::linearise_row(Index r, Star& star, const float* damping, double cap_damping,
                                Hessian::Lane& lane) {
    const View<Index> row = graph_.row(r);
    control_->tick(count(row));
    if (std::ranges::all_of(row, [&](Index c) { return std::signbit(damping[c]); })) return;
    loader_.load_row(r, rows_.price[r], prices_.data(), star);
    const EdgeArrays& edges = star.edges();
    for (Index i = 0; i < count(row); ++i) edges.amount[i] = std::abs(damping[row[i]]);
    const double slope = star.damped_slopes(), room = below_cap(r);
    if (room <= 0 || rows_.target[r] == kInfinity) return lane.add_fixed_row(row, edges.slope);
    // The cap is a kink like an edge's, and is damped in the same way.
    const double cap_slope = std::min(cap_damping * rows_.target[r] / room, slope);
    if (slope > 0) lane.add_row(row, edges.slope, damping, slope, cap_slope);
}

bool Elimination::relabel(const Columns& columns, View<double> load, double leeway,
                          std::span<DoubleDouble> prices) {
    for_rows(loader_.index_columns(*control_), *control_, [&](Index first, Index end) {
        Star star = loader_.column_star();
        for (Index c = first; c < end; ++c) {
            const double target = columns.target[c], excess = load[c] - target;
            const double most = prices[c].minus({columns.floor[c]});
            if (std::abs(excess) <= leeway * columns.scale[c] || (excess < 0 && most <= 0))
                continue;
            loader_.load_column(c, prices[c], rows_.price.data(), star);
            const double accuracy = kRelabelAccuracy * std::min(std::abs(excess) / target, 1.0);
            const double fall = star.balance(target, most, kRowLeeway, accuracy).step;
            prices[c] = fall == most ? DoubleDouble{columns.floor[c]} : prices[c].plus(-fall);
            control_->tick(star.edges().padded_size);
        }
    });
    return true;
}

bool Elimination::solve_locally(const Columns& columns, View<Index> chosen, double tolerance,
                                std::span<DoubleDouble> prices) {
    return solve_parts(graph_, loader_.index_columns(*control_), loader_, rows_, columns, chosen,
                       tolerance, prices, *control_);
}

}  // namespace balloc
