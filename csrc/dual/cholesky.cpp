#include "dual/cholesky.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/graph.hpp"
#include "core/random.hpp"

namespace balloc {
namespace {

constexpr Index kShortRow = 8;    // a row with no more entries is never sampled
constexpr double kDraws = 5;      // for an entry that has a column to itself
constexpr double kSafety = 1e-4;  // of the diagonal: stands for the links that sampling misses

}  // namespace

// The graph that is left to eliminate. The order is fixed beforehand, by rising degree, so an edge
// is kept only with the end that goes first.
class ApproximateCholesky::Remainder {
  public:
    std::vector<Index> order;
    std::vector<double> ground;

    explicit Remainder(const Hessian& hessian)
        : order(hessian.pinned.size()),
          ground(hessian.pinned),
          rank_(order.size()),
          slot_(order.size(), kNone),
          edges_(order.size()) {}

    // After the rows. Ties are broken at random: a path eliminated from one end is fine, a grid is
    // not.
    void fix_order() {
        std::vector<std::uint64_t> key(order.size());
        for (std::uint64_t& value : key) value = random_.bits() >> 34;
        for (const auto& [u, edge] : early_) key[u] += 1U << 30, key[edge.vertex] += 1U << 30;
        std::iota(order.begin(), order.end(), 0);
        std::ranges::stable_sort(order, {}, [&](Index v) { return key[v]; });
        for (Index k = 0; k < count(order); ++k) {
            rank_[order[k]] = k;
            edges_[order[k]].reserve(key[order[k]] >> 30);
        }
        ordered_ = true;
        for (const auto& [u, edge] : std::exchange(early_, {})) join(u, edge.vertex, edge.weight);
    }

    // Removes v's edges, and returns them with repeats merged.
    void take(Index v, std::vector<Neighbour>& star) {
        star.clear();
        for (const Neighbour& edge : std::exchange(edges_[v], {})) {
            if (slot_[edge.vertex] == kNone) {
                slot_[edge.vertex] = count(star);
                star.push_back(edge);
            } else {
                star[slot_[edge.vertex]].weight += edge.weight;
            }
        }
        for (const Neighbour& edge : star) slot_[edge.vertex] = kNone;
    }

    void begin_sampling(View<double> diagonal) {
        for (Index v = 0; v < count(diagonal); ++v) {
            samples_.push_back({diagonal[v] > 0 ? 1 / diagonal[v] : 0.0, random_.uniform()});
            ground[v] += kSafety * diagonal[v];
        }
    }

    // Stands for a row's clique by a few of its edges, each drawn at its lighter end. An entry is
    // drawn by the square root of its share of its column, so that weak links keep a chance.
    void sample(const Hessian::Row& row, const Hessian::Entry* entry) {
        heavier_.resize(row.size + 1);
        drawn_.clear();
        const double stored = 1 - row.ground, grounded = row.slope * row.ground;
        double total = heavier_[0] = 0;
        for (Index i = 0; i < row.size; ++i) {
            const auto [v, share] = entry[i];
            heavier_[i + 1] = total += share;
            ground[v] += grounded * share;
            Sample& own = samples_[v];
            const double weight = row.slope * share * std::max(stored - share, 0.0);
            const double rate =
                kDraws * std::sqrt(std::min(static_cast<float>(weight * own.inverse), 1.0F));
            for (own.credit += rate; own.credit >= 1; own.credit -= 1)
                drawn_.push_back({i, weight / rate});
        }
        for (const auto& [i, weight] : drawn_) {
            double draw = random_.uniform() * (total - entry[i].share);
            draw += draw >= heavier_[i] ? entry[i].share : 0.0;
            Index j = 0;
            for (Index left = row.size; left > 1; left -= left / 2) {
                j += heavier_[j + left / 2] <= draw ? left / 2 : 0;
            }
            const Index u = entry[i].column, v = entry[j].column;
            if (std::pair{samples_[u].inverse, u} > std::pair{samples_[v].inverse, v})
                join(u, v, weight);
        }
    }

    // Eliminates the centre of a star, and returns its pivot. Each neighbour, lightest first, is
    // joined to one heavier neighbour, drawn by weight.
    double eliminate(std::vector<Neighbour>& star, double own_ground) {
        std::ranges::sort(star, {}, &Neighbour::weight);
        heavier_.assign(star.size() + 1, 0.0);
        for (Index i = count(star) - 1; i >= 0; --i) heavier_[i] = heavier_[i + 1] + star[i].weight;
        const double pivot = heavier_[0] + own_ground;
        for (Index i = 0; i < count(star); ++i) {
            const double share = star[i].weight / pivot;
            ground[star[i].vertex] += share * own_ground;
            if (i + 1 == count(star)) break;
            const double draw = heavier_[i + 1] * random_.uniform();
            const auto past = std::partition_point(heavier_.begin() + i + 2, heavier_.end() - 1,
                                                   [&](double rest) { return rest > draw; });
            join(star[i].vertex, star[past - heavier_.begin() - 1].vertex, share * heavier_[i + 1]);
        }
        return pivot;
    }

  private:
    struct Sample {
        double inverse, credit;  // of the column's diagonal, and towards its next draw
    };

    void join(Index u, Index v, double weight) {
        if (!(weight > 0)) return;
        if (!ordered_) return early_.push_back({u, {v, weight}});
        if (rank_[u] > rank_[v]) std::swap(u, v);
        edges_[u].push_back({v, weight});
    }

    std::vector<Index> rank_, slot_;
    std::vector<std::vector<Neighbour>> edges_;
    std::vector<double> heavier_;
    std::vector<std::pair<Index, Neighbour>> early_;  // the edges from before the order was fixed
    bool ordered_ = false;
    std::vector<Sample> samples_;
    std::vector<Neighbour> drawn_;
    Random random_{1};
};

ApproximateCholesky::ApproximateCholesky(const Hessian& hessian, View<double> extra_diagonal,
                                         View<double> diagonal, Control& control) {
    Remainder graph(hessian);
    for (Index v = 0; v < count(extra_diagonal); ++v) graph.ground[v] += extra_diagonal[v];
    graph.begin_sampling(diagonal);
    std::vector<Neighbour> star;
    for (const Hessian::Lane& lane : hessian.lanes) {
        const Hessian::Entry* entry = lane.entries.data();
        for (const Hessian::Row& row : lane.rows) {
            control.tick(8 * row.size);
            if (!diagonal.empty() && row.size > kShortRow) {
                graph.sample(row, std::exchange(entry, entry + row.size));
                continue;
            }
            star.clear();
            for (const Hessian::Entry* end = entry + row.size; entry != end; ++entry) {
                const double weight = row.slope * entry->share;
                if (weight > 0) star.push_back({entry->column, weight});
            }
            graph.eliminate(star, row.slope * row.ground);
        }
    }
    graph.fix_order();
    for (const Index v : graph.order) {
        graph.take(v, star);
        const double pivot = graph.eliminate(star, graph.ground[v]);
        steps_.push_back({v, count(star), pivot > 0 ? 1 / pivot : 0.0});
        for (const Neighbour& edge : star)
            shares_.push_back({edge.vertex, static_cast<float>(edge.weight / pivot)});
        control.tick(8 * count(star));
    }
}

void ApproximateCholesky::solve(std::span<double> x) const {
    const Share* share = shares_.data();
    for (const Step& step : steps_) {
        const double value = x[step.vertex];
        for (const Share* end = share + step.size; share != end; ++share) {
            x[share->vertex] += share->weight * value;
        }
    }
    for (auto step = steps_.rbegin(); step != steps_.rend(); ++step) {
        share -= step->size;
        const double inherited =
            sum_of(step->size, [&](Index i) { return share[i].weight * x[share[i].vertex]; });
        x[step->vertex] = x[step->vertex] * step->inverse + inherited;
    }
}

}  // namespace balloc
