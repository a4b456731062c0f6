#include "solvers/balance/hierarchy.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/random.hpp"

namespace balloc {
namespace {

std::uint64_t edge_hash(Index server, Index client, std::uint64_t seed) {
    return Random::mix(
        (static_cast<std::uint64_t>(server) << 32 | static_cast<std::uint64_t>(client)) + seed);
}

}  // namespace

double MatchingHierarchy::Matching::offer(Index client, Index server, double most) {
    if (client_room[client] <= 0 || server_room[server] <= 0) return 0;
    const double amount = std::min({most, client_room[client], server_room[server]});
    client_room[client] -= amount;
    server_room[server] -= amount;
    BALLOC_CHECK(client_room[client] >= 0 && server_room[server] >= 0);
    portions.push_back({client, server, amount});
    return amount;
}

MatchingHierarchy::MatchingHierarchy(View<double> weight, View<Index> rank, Index servers,
                                     double unit, Index levels)
    : weight_(weight.begin(), weight.end()),
      rank_(rank.begin(), rank.end()),
      servers_(servers),
      levels_(levels),
      classes_(rank.empty() ? 1 : std::ranges::max(rank) + 1),
      unit_(unit) {
    for (Index k = 0; k < levels * classes_; ++k) {
        matchings_.push_back(empty(k / classes_));
        for (Index c = 0; c < count(rank); ++c) {
            if (rank[c] > k % classes_) matchings_.back().client_room[c] = 0;
        }
    }
}

MatchingHierarchy::Matching MatchingHierarchy::empty(Index level) const {
    return {weight_, std::vector<double>(servers_, std::ldexp(unit_, level)), {}};
}

void MatchingHierarchy::add(View<Index> servers, View<Index> clients, Control& control) {
    control.parallel(count(matchings_), [&](Index k) {
        for (Index e = 0; e < count(servers); ++e)
            matchings_[k].offer(clients[e], servers[e], kInfinity);
        control.tick(count(servers));
    });
}

std::vector<MatchingHierarchy::Entry> MatchingHierarchy::nested(Control& control) const {
    std::vector<Entry> entries;
    Matching whole = empty(0);
    for (Index level = 0; level < levels_; ++level) {
        Matching merged = empty(level);
        for (Index k = 0; k < classes_; ++k) {
            for (const auto& [c, s, amount] : matchings_[level * classes_ + k].portions)
                merged.offer(c, s, amount);
        }
        std::ranges::stable_sort(merged.portions, {},
                                 [&](const Portion& portion) { return rank_[portion.client]; });
        for (double& room : whole.server_room)
            room += level > 0 ? std::ldexp(unit_, level - 1) : 0.0;
        for (const auto& [c, s, amount] : merged.portions) {
            if (const double taken = whole.offer(c, s, amount); taken > 0)
                entries.push_back({{c, s, taken}, level});
        }
        control.poll();
    }
    return entries;
}

std::vector<Portion> MatchingHierarchy::oracle(Control& control) const {
    std::vector<Entry> entries = nested(control);
    std::vector<double> owed(classes_);
    for (Index c = 0; c < count(rank_); ++c) owed[rank_[c]] += weight_[c] / kSizeFactor;
    std::vector<Portion> answer;
    double wanted = 0;
    for (Index k = 0; k < classes_; ++k) {
        wanted += owed[k];
        for (auto& [portion, level] : entries) {
            const double taken =
                rank_[portion.client] <= k ? std::min(portion.amount, wanted) : 0.0;
            if (taken > 0) answer.push_back({portion.client, portion.server, taken * kSizeFactor});
            portion.amount -= taken;
            wanted -= taken;
        }
    }
    return answer;
}

BestEdges::BestEdges(View<Index> rank, View<Index> level, Index clients, std::uint64_t seed)
    : first(clients, kNone),
      drawn(first),
      rank_(rank.begin(), rank.end()),
      level_(level.begin(), level.end()),
      lot_(clients, ~std::uint64_t{0}),
      seed_(Random::mix(seed + 1)) {}

void BestEdges::add(View<Index> servers, View<Index> clients) {
    for (Index e = 0; e < count(servers); ++e) {
        const Index s = servers[e], c = clients[e];
        if (first[c] == kNone || rank_[s] < rank_[first[c]]) first[c] = s;
        const std::uint64_t lot =
            static_cast<std::uint64_t>(level_[s]) << 32 | edge_hash(s, c, seed_) >> 32;
        if (lot < lot_[c]) lot_[c] = lot, drawn[c] = s;
    }
}

std::uint64_t fingerprint(View<Index> servers, View<Index> clients) {
    std::uint64_t total = 0;
    for (Index e = 0; e < count(servers); ++e) total += edge_hash(servers[e], clients[e], 1);
    return total;
}

}  // namespace balloc
