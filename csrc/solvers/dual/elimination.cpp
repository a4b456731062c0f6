#include "solvers/dual/elimination.hpp"

#include <cmath>

#include "core/check.hpp"
#include "core/chunks.hpp"
#include "core/cpu.hpp"
#include "solvers/dual/clusters.hpp"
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

// An edge is faint if its damped slope is below this share of its steep one, and below so many
// times the least damping. The second bound keeps the last steps true Newton steps.
constexpr double kFaintShare = 1e-4, kFaintPerDamping = 100;

// Sets the sign bit of the faint slopes. Edge i has the common rate of slot i % kGroup.
void mark_faint(const EdgeArrays& edges, const Bundle::Slots<double>& common_rate,
                double least_damping) {
    const double share = std::min(kFaintShare, kFaintPerDamping * least_damping);
    for (Offset first = 0; first < edges.padded_size; first += kGroup) {
        const double* __restrict base = edges.base + first;
        const double* __restrict rate = edges.rates_vary ? edges.rate + first : common_rate.data();
        double* __restrict slope = edges.slope + first;
        for (Index k = 0; k < kGroup; ++k)
            slope[k] = std::copysign(slope[k], slope[k] - share * base[k] * rate[k]);
    }
}

}  // namespace

Elimination::Elimination(const Graph& graph, const EdgeTerms& terms, const Rows& rows,
                         Control& control, GraphSide contracts)
    : graph_(graph),
      loader_(graph, terms),
      rows_(rows),
      control_(&control),
      bundled_(Bundle::takes(terms.curve)),
      cuts_(split_lanes(graph)),
      solver_(contracts) {
    for (Index lane = 0; lane + 1 < count(cuts_); ++lane) {
        lane_edges_.push_back(graph.start[cuts_[lane + 1]] - graph.start[cuts_[lane]]);
        spaces_.push_back({loader_.row_star(), loader_.row_bundle()});
    }
}

BALLOC_INLINE inline bool Elimination::prefetch_row(Index r) const {
    EdgeLoader::prefetch_row(loader_.by_row(), r);
    prefetch(&rows_.price[r]), prefetch(&rows_.target[r]), prefetch(&rows_.cap[r]);
    return true;
}

void Elimination::evaluate(View<DoubleDouble> prices, std::span<double> load) {
    prices_ = prices;
    const Index lanes = count(spaces_);
    hessian_.reserve(lanes, graph_.columns);
    control_->parallel(lanes, [&](Index lane) {
        double* total = lane == 0 ? load.data() : hessian_.lane(lane).sums.data();
        std::fill_n(total, graph_.columns, 0.0);
        Workspace& space = spaces_[lane];
        for_bundles(
            graph_, cuts_[lane], cuts_[lane + 1], bundled_,
            [&](Index r) { return prefetch_row(r); },
            [&](const Bundle::Slots<Index>& rows) { balance_rows(rows, space, total); },
            [&](Index r) { balance_row(r, space.star, total); });
    });
    if (lanes == 1) return;
    for_each_index(graph_.columns, *control_, [&](Index c) {
        for (const Hessian::Lane& lane : hessian_.lanes().subspan(1)) load[c] += lane.sums[c];
    });
}

void Elimination::balance_row(Index r, Star& star, double* __restrict load) {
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
    const View<Index> row = graph_.row(r);
    const double* amount = star.edges().amount;
    for (Index i = 0; i < count(row); ++i) load[row[i]] += amount[i];
    control_->tick(count(row));
}

void Elimination::balance_rows(const Bundle::Slots<Index>& rows, Workspace& space,
                               double* __restrict load) {
    loader_.load_rows(rows, rows_.price.data(), prices_.data(), space.bundle);
    Bundle::Goal goal{{}, {}, {}, kRowLeeway};
    for (Index k = 0; k < kGroup; ++k)
        goal.target[k] = rows_.target[rows[k]], goal.most[k] = below_cap(rows[k]);
    const Bundle::Balance found = space.bundle.balance(goal);
    const Index degree = graph_.degree(rows[0]);
    for (Index k = 0; k < kGroup; ++k) {
        const Index r = rows[k];
        const double step = found.met[k] != 0 ? found.step[k] : 0.0;
        // Looking the price up spares a branch that could not be predicted.
        const std::array<DoubleDouble, 2> prices{rows_.price[r].plus(step), {rows_.cap[r]}};
        rows_.price[r] = prices[step == goal.most[k] ? 1 : 0];
        if (found.met[k] == 0 || std::abs(step) * found.slope[k] > kLongStep * goal.target[k]) {
            balance_row(r, space.star, load);
            continue;
        }
        const Index* row = graph_.row(r).data();
        const double* amount = space.bundle.slot(k).amount;
        for (Offset i = 0; i < degree; ++i) load[row[i]] += amount[i * kGroup];
    }
    control_->tick(Offset{degree} * kGroup);
}

void Elimination::linearise(View<float> column_damping, double cap_damping,
                            std::span<double> diagonal) {
    control_->parallel(count(spaces_), [&](Index lane) {
        linearise_lane(lane, {column_damping.data(), cap_damping});
    });
    hessian_.finish(diagonal, *control_);
}

void Elimination::linearise_lane(Index lane, Dampings damping) {
    Hessian::Lane& part = hessian_.lane(lane);
    Workspace& space = spaces_[lane];
    const auto write_dampings = [&](Index r, double* out, Offset stride) {
        const View<Index> row = graph_.row(r);
        for (Index i = 0; i < count(row); ++i) out[i * stride] = std::abs(damping.column[row[i]]);
    };
    const auto has_free_column = [&](Index r) {
        return !std::ranges::all_of(graph_.row(r),
                                    [&](Index c) { return std::signbit(damping.column[c]); });
    };
    const auto together = [&](const Bundle::Slots<Index>& rows) {
        Bundle& bundle = space.bundle;
        loader_.load_rows(rows, rows_.price.data(), prices_.data(), bundle);
        for (Index k = 0; k < kGroup; ++k) write_dampings(rows[k], bundle.slot(k).amount, kGroup);
        const Bundle::Slots<double> slope = bundle.damped_slopes();
        mark_faint(bundle.edges(), bundle.common_rate, damping.cap);
        for (Index k = 0; k < kGroup; ++k)
            add_to_hessian(rows[k], bundle.slot(k).slope, kGroup, slope[k], damping, part);
        control_->tick(Offset{graph_.degree(rows[0])} * kGroup);
    };
    const auto alone = [&](Index r) {
        control_->tick(graph_.degree(r));
        if (!has_free_column(r)) return;
        loader_.load_row(r, rows_.price[r], prices_.data(), space.star);
        write_dampings(r, space.star.edges().amount, 1);
        const double slope = space.star.damped_slopes();
        Bundle::Slots<double> rate;
        rate.fill(space.star.edges().common_rate);
        mark_faint(space.star.edges(), rate, damping.cap);
        add_to_hessian(r, space.star.edges().slope, 1, slope, damping, part);
    };
    part.reset(lane_edges_[lane], cuts_[lane + 1] - cuts_[lane]);
    for_bundles(
        graph_, cuts_[lane], cuts_[lane + 1], bundled_, [&](Index r) { return prefetch_row(r); },
        together, alone);
    part.group_rows_by_size();
}

BALLOC_INLINE inline void Elimination::add_to_hessian(Index r, const double* slopes, Index stride,
                                                      double slope, Dampings damping,
                                                      Hessian::Lane& lane) const {
    const Hessian::Slopes edges{graph_.row(r), slopes, stride};
    const double room = below_cap(r);
    if (room <= 0 || rows_.target[r] == kInfinity) return lane.add_fixed_row(edges);
    // The cap is a kink like an edge's, and is damped in the same way.
    const double cap_slope = std::min(damping.cap * rows_.target[r] / room, slope);
    if (slope > 0) lane.add_row(edges, damping.column, slope, cap_slope);
}

bool Elimination::relabel(const Columns& columns, View<double> load, double leeway,
                          std::span<DoubleDouble> prices) {
    const auto depth = [&](Index c) { return prices[c].minus({columns.floor[c]}); };
    const auto accuracy = [&](Index c) {
        return kRelabelAccuracy *
               std::min(std::abs(load[c] - columns.target[c]) / columns.target[c], 1.0);
    };
    const auto wanted = [&](Index c) {
        EdgeLoader::prefetch_row(loader_.by_column(), c);
        const double excess = load[c] - columns.target[c];
        const bool off = std::abs(excess) > leeway * columns.scale[c];
        const bool over = excess >= 0, priced = depth(c) > 0;
        return off & (over | priced);
    };
    const auto lower = [&](Index c, double fall) {
        prices[c] = fall == depth(c) ? DoubleDouble{columns.floor[c]} : prices[c].plus(-fall);
    };
    const Graph by_column = loader_.index_columns(*control_);
    for_rows(by_column, *control_, [&](Index first, Index end) {
        Star star = loader_.column_star();
        Bundle bundle = loader_.column_bundle();
        const auto alone = [&](Index c) {
            loader_.load_column(c, prices[c], rows_.price.data(), star);
            lower(c, star.balance(columns.target[c], depth(c), kRowLeeway, accuracy(c)).step);
            control_->tick(by_column.degree(c));
        };
        const auto together = [&](const Bundle::Slots<Index>& group) {
            loader_.load_columns(group, prices.data(), rows_.price.data(), bundle);
            Bundle::Goal goal{{}, {}, {}, kRowLeeway};
            for (Index k = 0; k < kGroup; ++k) {
                const Index c = group[k];
                goal.target[k] = columns.target[c], goal.most[k] = depth(c),
                goal.accuracy[k] = accuracy(c);
            }
            const Bundle::Balance found = bundle.balance(goal);
            for (Index k = 0; k < kGroup; ++k)
                found.met[k] != 0 ? lower(group[k], found.step[k]) : alone(group[k]);
        };
        for_bundles(by_column, first, end, bundled_, wanted, together, alone);
    });
    return true;
}

bool Elimination::shift_clusters(const Columns& columns, std::span<DoubleDouble> prices) {
    if (loader_.terms().curve.shape != Curve::Shape::clamp) return false;
    loader_.index_columns(*control_);
    return shift_floating_clusters(loader_, rows_, columns, prices, *control_);
}

bool Elimination::solve_locally(const Columns& columns, View<Index> chosen, double tolerance,
                                std::span<DoubleDouble> prices) {
    loader_.index_columns(*control_);
    return solve_parts(loader_, rows_, columns, chosen, tolerance, prices, *control_);
}

}  // namespace balloc
