#include "serving/shares.hpp"

#include <chrono>
#include <random>
#include <variant>

#include "core/check.hpp"
#include "core/cpu.hpp"
#include "core/graph.hpp"
#include "core/random.hpp"
#include "model/star.hpp"
#include "serving/linear_shares.hpp"

namespace balloc {
namespace balancing {

class SmoothShares {
  public:
    // At an argument of `ample` a contract alone asks for far more than there is.
    SmoothShares(const PlanView& plan, Curve curve, double steepness, double ample, bool capped)
        : plan_(plan),
          curve_(curve),
          star_(curve, true, capped),
          exponential_(curve.shape == Curve::Shape::exponential),
          steepness_(steepness),
          ample_(ample) {}

    void reserve(Index size) { star_.reset(size); }

    void operator()(View<Index> set, const Impression& impression, double* share) {
        const auto bid = [&](Index i) {
            const ContractEntry& contract = plan_.contracts[set[i]];
            const auto price =
                plan_.kind == PenaltyKind::l2 ? DoubleDouble{contract.price} : contract.level;
            return impression.value == nullptr ? price : price.plus(impression.value[i]);
        };
        const auto unit = [&](const ContractEntry& contract) {
            return plan_.kind == PenaltyKind::l2 && contract.ratio > 0
                       ? contract.unit * contract.ratio
                       : contract.unit;
        };
        // Starting from a price that is surely not too high keeps the arguments in range.
        DoubleDouble least{impression.spot_price};
        const EdgeArrays& edges = star_.reset(count(set));
        for (Index i = 0; edges.bounded && i < count(set); ++i) {
            const double ratio = plan_.contracts[set[i]].ratio;
            const double limit = edge_limit(plan_.frequency_cap[set[i]], *impression.users);
            edges.low[i] = 0, edges.high[i] = curve_.bound_for(ratio > 0 ? limit / ratio : 1.0);
        }
        const auto load = [&] {
            double largest = 0;
            for (Index i = 0; i < count(set); ++i) {
                const ContractEntry& contract = plan_.contracts[set[i]];
                edges.base[i] = contract.ratio;
                edges.rate[i] = steepness_ / unit(contract);
                largest = std::max(largest, edges.x[i] = edges.rate[i] * bid(i).minus(least));
            }
            return largest;
        };
        if (load() > ample_) {
            for (Index i = 0; i < count(set); ++i) {
                const ContractEntry& contract = plan_.contracts[set[i]];
                const double most = exponential_ ? ample_ : ample_ / std::min(contract.ratio, 1.0);
                if (contract.ratio == 0) continue;
                const DoubleDouble floor = bid(i).plus(-most * unit(contract) / steepness_);
                if (floor.minus(least) > 0) least = floor;
            }
            load();
        }
        star_.balance(1.0, least.minus({impression.spot_price}), 0x1p-36, 0x1p-36);
        std::copy_n(edges.amount, set.size(), share);
    }

  private:
    const PlanView& plan_;
    Curve curve_;
    Star star_;
    bool exponential_;
    double steepness_, ample_;
};

using Balancer = std::variant<LinearShares, SmoothShares>;

Balancer balancer_for(const PlanView& plan, bool capped) {
    switch (plan.kind) {
        case PenaltyKind::kl:
            return SmoothShares(plan, {Curve::Shape::exponential}, 1.0, 280.0, capped);
        case PenaltyKind::table:
            return SmoothShares(plan, {Curve::Shape::table, plan.table}, 1.0, kInfinity, capped);
        case PenaltyKind::l2:
        case PenaltyKind::chi2:
            return SmoothShares(plan, {Curve::Shape::clamp}, 0.5, 1e3, capped);
        case PenaltyKind::linear:
            break;
    }
    return LinearShares(plan);
}

void find_shares(Balancer& balancer, const ContractEntry* contracts, const double* unpriced,
                 View<Index> set, const Impression& impression, double* share) {
    if (set.empty()) return;
    const auto find = [&](auto& balance) {
        vectorised([&] {
            const bool plain = impression.value == nullptr && impression.users == nullptr &&
                               impression.spot_price == 0;
            const auto at_no_price = [&](Index i) {
                prefetch(contracts + set[i]);  // in case a price is needed after all
                return share[i] = unpriced[set[i]];
            };
            if (plain && sum_of(count(set), at_no_price) < 0.999) return;
            balance(set, impression, share);
            limit_to_one(share, count(set));
        });
    };
    std::visit(find, balancer);
}

}  // namespace balancing

using balancing::Balancer, balancing::balancer_for, balancing::find_shares;

void limit_to_one(double* share, Index size) {
    const double total = sum_of(size, [&](Index i) { return share[i]; });
    const double most = size == 1 ? 1.0 : 1 - size * 0x1p-52;
    if (total <= most) return;
    const bool sane = total < kInfinity;
    for (Index i = 0; i < size; ++i) share[i] = sane ? share[i] / total * most : 0.0;
}

Offset find_repeat(Sets sets, Offset first, Offset end) {
    std::vector<Index> sorted;
    for (Offset k = first; k < end; ++k) {
        Index disorder = 0;
        for (Offset e = sets.start[k] + 1; e < sets.start[k + 1]; ++e) {
            disorder |= static_cast<Index>(sets.contracts[e - 1] >= sets.contracts[e]);
        }
        if (disorder == 0) continue;
        sorted.assign(sets.contracts + sets.start[k], sets.contracts + sets.start[k + 1]);
        std::ranges::sort(sorted);
        if (std::ranges::adjacent_find(sorted) != sorted.end()) return k;
    }
    return -1;
}

void unpriced_shares(const PlanView& plan, double* shares) {
    for (Index c = 0; c < plan.contract_count; ++c) {
        ContractEntry contract = plan.contracts[c];
        PlanView seen = plan;
        if (plan.kind == PenaltyKind::l2) {
            seen.kind = PenaltyKind::chi2;
            contract = {contract.ratio,
                        contract.ratio > 0 ? contract.unit * contract.ratio : contract.unit,
                        0.0,
                        {contract.price}};
        }
        const bool greedy =
            plan.kind == PenaltyKind::linear && contract.level.high != kFrozenHeight &&
            plan.pieces.span(contract.price, 0.0, contract.unit).first == plan.pieces.count;
        const NodeEntry node{1.0, 0.0, {}};
        seen.contracts = &contract;
        seen.nodes = &node;
        shares[c] = greedy ? kInfinity : amount(seen, 0, 0);
    }
}

void set_shares(const PlanView& plan, const double* unpriced, Sets sets, ImpressionTerms terms,
                Offset first, Offset end, double* shares) {
    const auto from = [](const double* all, Offset at) { return all == nullptr ? all : all + at; };
    Balancer balancer = balancer_for(plan, terms.users_per_impression != nullptr);
    for (Offset k = first; k < end; ++k) {
        const Impression impression{from(terms.value, sets.start[k]),
                                    from(terms.users_per_impression, k),
                                    terms.spot_price == nullptr ? 0.0 : terms.spot_price[k]};
        const View<Index> set(sets.contracts + sets.start[k], sets.contracts + sets.start[k + 1]);
        find_shares(balancer, plan.contracts, unpriced, set, impression, shares + sets.start[k]);
    }
}

struct Shares::Room {
    explicit Room(const PlanView& view) : plan(view), unpriced(view.contract_count) {}

    PlanView plan;
    std::vector<double> unpriced;
    Balancer free = balancer_for(plan, false), capped = balancer_for(plan, true);
};

Shares::Shares(const PlanView& plan) : room_(std::make_unique<Room>(plan)) {
    unpriced_shares(plan, room_->unpriced.data());
    const auto reserve = [&](auto& balance) { balance.reserve(plan.contract_count); };
    std::visit(reserve, room_->free);
    if (plan.frequency_cap != nullptr) std::visit(reserve, room_->capped);
}

Shares::Shares(Shares&& other) noexcept = default;
Shares& Shares::operator=(Shares&& other) noexcept = default;
Shares::~Shares() = default;

void Shares::operator()(View<Index> set, const Impression& impression, double* share) {
    BALLOC_CHECK(impression.users == nullptr || room_->plan.frequency_cap != nullptr);
    Balancer& balancer = impression.users == nullptr ? room_->free : room_->capped;
    find_shares(balancer, room_->plan.contracts, room_->unpriced.data(), set, impression, share);
}

std::uint64_t fresh_seed() {
    static thread_local std::uint64_t state = std::uint64_t{std::random_device()()} << 32;
    return stir(state);
}

// A forked process inherits the state, so the time of each call is mixed into it.
std::uint64_t stir(std::uint64_t& state) {
    const auto now = std::chrono::steady_clock::now().time_since_epoch().count();
    return state = Random(state + static_cast<std::uint64_t>(now)).bits();
}

void draw_contracts(Sets sets, const double* shares, const Index* which, Offset first, Offset end,
                    std::uint64_t seed, Index* chosen) {
    Random random(seed, first);
    for (Offset i = first; i < end; ++i) {
        const Offset k = which != nullptr ? which[i] : i;
        double draw = random.uniform();
        Offset e = sets.start[k];
        while (e < sets.start[k + 1] && (draw -= shares[e]) >= 0) ++e;
        chosen[i] = e < sets.start[k + 1] ? sets.contracts[e] : kNone;
    }
}

}  // namespace balloc
