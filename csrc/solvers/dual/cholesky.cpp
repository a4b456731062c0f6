#include "solvers/dual/cholesky.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/graph.hpp"
#include "core/random.hpp"

namespace balloc {
namespace {

struct Neighbour {
    Index vertex;
    double weight;
};

// The graph that is left to eliminate. The order is fixed beforehand, by rising degree, so an edge
// is kept only with the end that goes first.
class Remainder {
  public:
    std::vector<Index> order;
    std::vector<double> ground;  // by vertex: its diagonal, less the weights of its edges

    explicit Remainder(Index vertices)
        : order(vertices),
          ground(vertices),
          rank_(order.size()),
          slot_(order.size(), kNone),
          edges_(order.size()) {}

    // After the columns. Ties are broken at random: a path eliminated from one end is fine, a grid
    // is not.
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

    // Eliminates the centre of a star, and returns its pivot. Each neighbour, lightest first, is
    // joined to one heavier neighbour, drawn by weight.
    double eliminate(std::vector<Neighbour>& star, double centre_ground) {
        std::ranges::sort(star, {}, &Neighbour::weight);
        heavier_.assign(star.size() + 1, 0.0);
        for (Index i = count(star) - 1; i >= 0; --i) heavier_[i] = heavier_[i + 1] + star[i].weight;
        const double pivot = heavier_[0] + centre_ground;
        for (Index i = 0; i < count(star); ++i) {
            const double share = star[i].weight / pivot;
            ground[star[i].vertex] += share * centre_ground;
            if (i + 1 == count(star)) break;
            const double draw = heavier_[i + 1] * random_.uniform();
            const auto past = std::partition_point(heavier_.begin() + i + 2, heavier_.end() - 1,
                                                   [&](double rest) { return rest > draw; });
            join(star[i].vertex, star[past - heavier_.begin() - 1].vertex, share * heavier_[i + 1]);
        }
        return pivot;
    }

  private:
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
    Random random_{1};
};

// Eliminates the columns, each of which is the centre of a star of rows.
void eliminate_columns(const Hessian& hessian, View<double> inverse_column, Remainder& graph,
                       Control& control) {
    std::vector<double> row_slope;
    std::vector<Offset> start(inverse_column.size() + 2);
    for (const Hessian::Lane& lane : hessian.lanes()) {
        for (const Hessian::Entry& entry : std::span(lane.entries.data(), lane.used))
            ++start[entry.column + 2];
    }
    std::partial_sum(start.begin(), start.end(), start.begin());
    Buffer<Hessian::Entry> by_column(start.back());  // an entry's `column` holds its row here
    for (const Hessian::Lane& lane : hessian.lanes()) {
        const Hessian::Entry* entry = lane.entries.data();
        for (const Hessian::Row& row : lane.rows) {
            graph.ground[row_slope.size()] = row.slope * row.ground;
            for (const Hessian::Entry* end = entry + row.size; entry != end; ++entry)
                by_column[start[entry->column + 1]++] = {count(row_slope), entry->share};
            row_slope.push_back(row.slope);
        }
    }
    std::vector<Neighbour> star;
    for (Index c = 0; c < count(inverse_column); ++c) {
        star.clear();
        double total = 0;
        for (Offset k = start[c]; k < start[c + 1]; ++k) {
            const Index r = by_column[k].column;
            const double weight = row_slope[r] * by_column[k].share;
            if (inverse_column[c] == 0) graph.ground[r] += weight;
            if (weight > 0) star.push_back({r, weight});
            total += weight;
        }
        if (inverse_column[c] > 0)
            graph.eliminate(star, std::max(1 / inverse_column[c] - total, kDiagonalSafety * total));
        control.tick(count(star));
    }
}

// Eliminates the rows, each of which is the centre of a star of columns.
void eliminate_rows(const Hessian& hessian, View<double> inverse_column, Remainder& graph,
                    Control& control) {
    std::vector<double> stored(inverse_column.size());
    std::vector<Neighbour> star;
    for (const Hessian::Lane& lane : hessian.lanes()) {
        const Hessian::Entry* entry = lane.entries.data();
        for (const Hessian::Row& row : lane.rows) {
            star.clear();
            double ground = row.slope * row.ground;
            for (const Hessian::Entry* end = entry + row.size; entry != end; ++entry) {
                const double weight = row.slope * entry->share;
                const bool fixed = inverse_column[entry->column] == 0;
                if (fixed) ground += weight;
                if (!fixed && weight > 0) star.push_back({entry->column, weight});
                stored[entry->column] += weight;
            }
            graph.eliminate(star, ground);
            control.tick(row.size);
        }
    }
    for (Index c = 0; c < count(stored); ++c) {
        if (inverse_column[c] == 0) continue;
        graph.ground[c] += std::max(1 / inverse_column[c] - stored[c], kDiagonalSafety * stored[c]);
    }
}

}  // namespace

ApproximateCholesky::ApproximateCholesky(const Hessian& hessian, View<double> inverse_column,
                                         GraphSide kept, Control& control) {
    Remainder graph(kept == GraphSide::rows ? hessian.rows() : count(inverse_column));
    (kept == GraphSide::rows ? eliminate_columns : eliminate_rows)(hessian, inverse_column, graph,
                                                                   control);
    graph.fix_order();
    std::vector<Neighbour> star;
    for (const Index v : graph.order) {
        graph.take(v, star);
        const double pivot = graph.eliminate(star, graph.ground[v]);
        pivots_.push_back({v, count(star), pivot > 0 ? 1 / pivot : 0.0});
        for (const Neighbour& edge : star)
            multipliers_.push_back({edge.vertex, static_cast<float>(edge.weight / pivot)});
        control.tick(count(star));
    }
}

void ApproximateCholesky::solve(View<double> right_side, std::span<double> x) const {
    std::ranges::copy(right_side, x.begin());
    const Multiplier* next = multipliers_.data();
    for (const Pivot& pivot : pivots_) {
        const double value = x[pivot.vertex];
        for (const Multiplier* end = next + pivot.size; next != end; ++next)
            x[next->vertex] += next->weight * value;
    }
    for (auto pivot = pivots_.rbegin(); pivot != pivots_.rend(); ++pivot) {
        next -= pivot->size;
        const double inherited =
            sum_of(pivot->size, [&](Index i) { return next[i].weight * x[next[i].vertex]; });
        x[pivot->vertex] = x[pivot->vertex] * pivot->inverse + inherited;
    }
}

}  // namespace balloc
