#include "solvers/dual/clusters.hpp"

#include "model/curve_shapes.hpp"

namespace balloc {
namespace {

constexpr double kClusterRounding = 0x1p-44;  // of the sum of a cluster's targets

// Vertex 0 is the ground. The rows follow, and then the columns.
class FloatingClusters {
  public:
    FloatingClusters(const EdgeLoader& loader, const Rows& rows, const Columns& columns,
                     std::span<DoubleDouble> prices, Control& control)
        : loader_(loader),
          graph_(loader.by_row().graph),
          rows_(rows),
          columns_(columns),
          prices_(prices),
          control_(control),
          first_column_(1 + graph_.rows()),
          root_(first_column_ + graph_.columns),
          row_star_(loader.row_star()),
          column_star_(loader.column_star()) {}

    // Each set's root is its lowest vertex, so the ground is its own.
    void connect() {
        for (Index v = 0; v < count(root_); ++v) root_[v] = v > 0 && is_held(v) ? 0 : v;
        const auto join_row = [&](Index r, const EdgeArrays& edges, Offset stride) {
            const View<Index> row = graph_.row(r);
            Index root = find(1 + r);
            for (Index i = 0; i < count(row); ++i) {
                const Range bounds = bounds_of(edges, i * stride);
                const double ratio = 1 + edges.x[i * stride];
                if (!(ratio > bounds.low && ratio < bounds.high && edges.base[i * stride] > 0))
                    continue;
                const Index other = find(first_column_ + row[i]), lower = std::min(root, other);
                root_[root] = root_[other] = lower, root = lower;
            }
            control_.tick(count(row));
        };
        Bundle bundle = loader_.row_bundle();
        const auto together = [&](const Bundle::Slots<Index>& group) {
            loader_.load_rows(group, rows_.price.data(), prices_.data(), bundle);
            for (Index k = 0; k < kGroup; ++k) join_row(group[k], bundle.slot(k), kGroup);
        };
        const auto alone = [&](Index r) {
            loader_.load_row(r, rows_.price[r], prices_.data(), row_star_);
            join_row(r, row_star_.edges(), 1);
        };
        for_bundles(graph_, 0, graph_.rows(), true, [](Index) { return true; }, together, alone);
    }

    // One cluster after another, so that each sees where its neighbours have gone.
    bool shift_all() {
        std::vector<Index> next(root_.size(), kNone), members;
        for (Index v = 1; v < count(root_); ++v) {
            const Index root = root_[v] = root_[root_[v]];
            if (root != 0 && root != v) next[v] = std::exchange(next[root], v);
        }
        bool moved = false;
        for (Index root = 1; root < first_column_ && !control_.stopped(); ++root) {
            if (root_[root] != root || next[root] == kNone) continue;
            members.clear();
            for (Index v = root; v != kNone; v = next[v]) members.push_back(v);
            moved |= shift(members);
        }
        return moved;
    }

  private:
    // An edge across the cluster's border. `ratio` rises by `rate` for each unit of the shift.
    struct Crossing {
        double base, rate, ratio;
        Range bounds;
    };
    // From the distance `at` on, the shift carries `slope` more for each unit.
    struct Kink {
        double at, slope;
    };

    static Range bounds_of(const EdgeArrays& edges, Offset i) {
        return edges.bounded ? Range{edges.low[i], edges.high[i]} : kUnbounded;
    }
    [[nodiscard]] bool is_row(Index v) const { return v < first_column_; }
    [[nodiscard]] DoubleDouble& price(Index v) const {
        return is_row(v) ? rows_.price[v - 1] : prices_[v - first_column_];
    }
    [[nodiscard]] double target(Index v) const {
        return is_row(v) ? rows_.target[v - 1] : columns_.target[v - first_column_];
    }
    [[nodiscard]] DoubleDouble bound(Index v) const {
        return {is_row(v) ? rows_.cap[v - 1] : columns_.floor[v - first_column_]};
    }
    // How far a row's price may rise, or a column's fall.
    [[nodiscard]] double leeway(Index v) const {
        return is_row(v) ? bound(v).minus(price(v)) : price(v).minus(bound(v));
    }
    [[nodiscard]] bool is_held(Index v) const { return target(v) == kInfinity || leeway(v) <= 0; }

    Index find(Index v) {
        while (root_[v] != v) v = root_[v] = root_[root_[v]];
        return v;
    }

    // Lists v's edges to other clusters, and returns what v adds to its own cluster's excess.
    double add_crossings(Index v) {
        const bool row = is_row(v);
        const Index own = v - (row ? 1 : first_column_), first_other = row ? first_column_ : 1;
        const View<Index> others = (row ? graph_ : loader_.by_column().graph).row(own);
        if (row) loader_.load_row(own, price(v), prices_.data(), row_star_);
        if (!row) loader_.load_column(own, price(v), rows_.price.data(), column_star_);
        const EdgeArrays& edges = (row ? row_star_ : column_star_).edges();
        const double sign = row ? 1 : -1;
        double carried = 0;
        for (Index i = 0; i < count(others); ++i) {
            if (root_[first_other + others[i]] == root_[v]) continue;
            const double rate = edges.rates_vary ? edges.rate[i] : edges.common_rate;
            const Crossing edge{edges.base[i], sign * rate, 1 + edges.x[i], bounds_of(edges, i)};
            carried += edge.base * edge.bounds.clamp(edge.ratio);
            crossings_.push_back(edge);
        }
        control_.tick(count(others));
        return sign * (target(v) - carried);
    }

    // The distance in `direction` at which the crossing edges have changed by `amount` in all.
    double distance_for(double amount, double direction) {
        kinks_.clear();
        for (const auto& [base, rate, ratio, bounds] : crossings_) {
            const double speed = direction * rate, slope = base * std::abs(rate);
            const double end = ((speed > 0 ? bounds.high : bounds.low) - ratio) / speed;
            if (!(end > 0 && slope > 0)) continue;
            const double begin = ((speed > 0 ? bounds.low : bounds.high) - ratio) / speed;
            kinks_.push_back({std::max(begin, 0.0), slope});
            if (end < kInfinity) kinks_.push_back({end, -slope});
        }
        std::ranges::make_heap(kinks_, std::greater{}, &Kink::at);
        double at = 0, slope = 0;
        for (Index steep = 0; !kinks_.empty(); kinks_.pop_back()) {
            std::ranges::pop_heap(kinks_, std::greater{}, &Kink::at);
            const Kink kink = kinks_.back();
            if (slope * (kink.at - at) >= amount) break;
            amount -= slope * (kink.at - at), at = kink.at;
            steep += kink.slope > 0 ? 1 : -1;
            slope = steep > 0 ? slope + kink.slope : 0.0;
        }
        return slope > 0 ? at + amount / slope : kInfinity;
    }

    bool shift(View<Index> members) {
        crossings_.clear();
        double excess = 0, size = 0, most_rise = kInfinity, most_fall = kInfinity;
        for (const Index v : members) {
            excess += add_crossings(v), size += target(v);
            double& most = is_row(v) ? most_rise : most_fall;
            most = std::min(most, leeway(v));
        }
        if (!(std::abs(excess) > kClusterRounding * size)) return false;
        const double direction = excess > 0 ? 1 : -1;
        const double distance =
            std::min(distance_for(std::abs(excess), direction), excess > 0 ? most_rise : most_fall);
        if (distance == kInfinity) return false;
        for (const Index v : members) {
            const bool stops = is_row(v) == (excess > 0) && leeway(v) <= distance;
            price(v) = stops ? bound(v) : price(v).plus(direction * distance);
        }
        return true;
    }

    const EdgeLoader& loader_;
    Graph graph_;
    const Rows& rows_;
    const Columns& columns_;
    std::span<DoubleDouble> prices_;
    Control& control_;
    Index first_column_;
    Buffer<Index> root_;
    Star row_star_, column_star_;
    std::vector<Crossing> crossings_;
    std::vector<Kink> kinks_;
};

}  // namespace

bool shift_floating_clusters(const EdgeLoader& loader, const Rows& rows, const Columns& columns,
                             std::span<DoubleDouble> prices, Control& control) {
    FloatingClusters clusters(loader, rows, columns, prices, control);
    clusters.connect();
    return clusters.shift_all();
}

}  // namespace balloc
