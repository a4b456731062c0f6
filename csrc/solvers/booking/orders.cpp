#include "solvers/booking/orders.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "serving/shares.hpp"

namespace balloc {
namespace {

using Vector = std::vector<double>;

double dot(const Vector& a, const Vector& b) {
    return sum_of(count(a), [&](Index i) { return a[i] * b[i]; });
}

void add_to(Vector& total, double factor, const Vector& part) {
    for (Index i = 0; i < count(total); ++i) total[i] += factor * part[i];
}

// QR factors of points whose first coordinates are equal, which makes least squares affine.
class AffineHull {
  public:
    // Returns false if the point is in the hull already.
    bool add(Vector point) {
        Vector column(basis_.size() + 1);
        const double length = std::sqrt(dot(point, point));
        for (int round = 0; round < 2; ++round) {
            for (Index k = 0; k < count(basis_); ++k) {
                const double part = dot(basis_[k], point);
                column[k] += part;
                add_to(point, -part, basis_[k]);
            }
        }
        const double rest = column.back() = std::sqrt(dot(point, point));
        if (!(rest > 1e-14 * length)) return false;
        for (double& value : point) value /= rest;
        basis_.push_back(std::move(point));
        triangle_.push_back(std::move(column));
        return true;
    }

    void remove(Index at) {
        triangle_.erase(triangle_.begin() + at);
        for (Index k = at; k < count(triangle_); ++k) {
            const double size = std::hypot(triangle_[k][k], triangle_[k][k + 1]);
            const double cosine = triangle_[k][k] / size, sine = triangle_[k][k + 1] / size;
            const auto rotate = [&](double& a, double& b) {
                const double turned = cosine * a + sine * b;
                b = cosine * b - sine * a;
                a = turned;
            };
            for (Index j = k; j < count(triangle_); ++j)
                rotate(triangle_[j][k], triangle_[j][k + 1]);
            for (Index i = 0; i < count(basis_[k]); ++i) rotate(basis_[k][i], basis_[k + 1][i]);
            triangle_[k].pop_back();
        }
        basis_.pop_back();
    }

    // The weights of the hull's point that is nearest to the origin.
    [[nodiscard]] Vector nearest() const {
        Vector weights;
        for (const Vector& direction : basis_) weights.push_back(direction[0]);
        for (Index k = count(weights) - 1; k >= 0; --k) {
            weights[k] /= triangle_[k][k];
            for (Index i = 0; i < k; ++i) weights[i] -= weights[k] * triangle_[k][i];
        }
        const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
        for (double& weight : weights) weight /= total;
        return weights;
    }

  private:
    std::vector<Vector> basis_, triangle_;  // by column
};

struct Vertex {
    std::vector<Index> order;
    Vector offered;
};

// Moves the weights towards the hull's nearest point, dropping vertices until that lies inside.
void descend(AffineHull& hull, std::vector<Vertex>& vertices, Vector& weights) {
    while (true) {
        const Vector goal = hull.nearest();
        double step = 1;
        Index blocking = kNone;
        for (Index k = 0; k < count(goal); ++k) {
            const double most =
                goal[k] > 0 ? kInfinity : weights[k] / std::max(weights[k] - goal[k], 1e-300);
            if (most <= step) step = most, blocking = k;
        }
        for (Index k = 0; k < count(goal); ++k)
            weights[k] = std::max(weights[k] + step * (goal[k] - weights[k]), 0.0);
        // The point stays a convex combination of the vertices.
        BALLOC_CHECK(std::abs(std::accumulate(weights.begin(), weights.end(), 0.0) - 1) < 1e-3);
        if (blocking == kNone) return;
        hull.remove(blocking);
        vertices.erase(vertices.begin() + blocking);
        weights.erase(weights.begin() + blocking);
    }
}

}  // namespace

OrderCounter table_counter(const Graph& sets, View<double> weight, Control& control) {
    return [sets, weight, &control](View<Index> order, std::span<double> offered) {
        std::vector<Index> rank(order.size());
        for (Index k = 0; k < count(order); ++k) rank[order[k]] = k;
        const Vector by_rank = column_sums(sets, control, [&](Index kind, double* total) {
            Index first = count(order);
            for (const Index c : sets.row(kind)) first = std::min(first, rank[c]);
            if (first < count(order)) total[first] += weight[kind];
        });
        for (Index k = 0; k < count(order); ++k) offered[order[k]] = by_rank[k];
    };
}

OrderMix mix_orders(const OrderCounter& counter, View<double> demand, double tolerance,
                    Control& control) {
    const Index size = count(demand);
    const double wanted = std::accumulate(demand.begin(), demand.end(), 0.0);
    OrderMix mix;
    mix.offered.assign(size, 0.0);
    mix.bound = wanted;
    AffineHull hull;
    std::vector<Vertex> vertices;
    double least = kInfinity;
    for (int idle = 0; idle < 20;) {
        Vertex next{std::vector<Index>(size), Vector(size)};
        std::iota(next.order.begin(), next.order.end(), 0);
        std::ranges::stable_sort(next.order, {}, [&](Index c) {
            return demand[c] > 0 ? mix.offered[c] / demand[c] : kInfinity;
        });
        counter(next.order, next.offered);
        ++mix.counts;
        double reached = 0, delivered = 0;
        Vector unserved(size + 1);
        for (Index k = size - 1; k >= 0; --k) unserved[k] = unserved[k + 1] + demand[next.order[k]];
        for (Index k = 0; k < size; ++k) {
            reached += next.offered[next.order[k]];
            mix.bound = std::min(mix.bound, reached + unserved[k + 1]);
            delivered += std::min(demand[k], mix.offered[k]);
        }
        control.report("orders", std::log1p(-delivered / mix.bound) / std::log(tolerance));
        control.tick(Offset{size} * (4 * count(vertices) + 64));
        if (!vertices.empty() && (delivered >= (1 - tolerance) * mix.bound || control.stopped()))
            break;

        Vector point{1.0};
        for (Index c = 0; c < size; ++c) {
            if (demand[c] > 0)
                point.push_back((next.offered[c] - demand[c]) /
                                std::sqrt(demand[c] * std::max(wanted, reached)));
        }
        if (!hull.add(std::move(point))) break;
        vertices.push_back(std::move(next));
        mix.weights.push_back(0.0);
        descend(hull, vertices, mix.weights);
        std::ranges::fill(mix.offered, 0.0);
        for (Index k = 0; k < count(vertices); ++k)
            add_to(mix.offered, mix.weights[k], vertices[k].offered);
        const double norm = sum_of(size, [&](Index c) {
            return demand[c] > 0
                       ? (mix.offered[c] - demand[c]) * (mix.offered[c] - demand[c]) / demand[c]
                       : 0.0;
        });
        idle = norm < least ? 0 : idle + 1;
        least = std::min(least, norm);
    }
    for (const Vertex& vertex : vertices)
        mix.orders.insert(mix.orders.end(), vertex.order.begin(), vertex.order.end());
    return mix;
}

Buffer<double> order_shares(const Graph& sets, View<Index> rank, View<double> weights,
                            View<double> kept, Control& control) {
    const Index orders = count(weights);
    Buffer<double> shares(sets.edges(), 0.0);
    std::vector<Index> first(orders), winner(orders);
    for (Index kind = 0; kind < sets.rows(); ++kind) {
        const View<Index> set = sets.row(kind);
        if (set.empty()) continue;
        std::ranges::fill(first, std::numeric_limits<Index>::max());
        for (Index i = 0; i < count(set); ++i) {
            const Index* ranks = rank.data() + Offset{set[i]} * orders;
            for (Index k = 0; k < orders; ++k) {
                winner[k] = ranks[k] < first[k] ? i : winner[k];
                first[k] = std::min(first[k], ranks[k]);
            }
        }
        double* share = shares.data() + sets.start[kind];
        for (Index k = 0; k < orders; ++k) share[winner[k]] += weights[k] * kept[set[winner[k]]];
        limit_to_one(share, count(set));
        control.tick(Offset{orders} * count(set));
    }
    return shares;
}

}  // namespace balloc
