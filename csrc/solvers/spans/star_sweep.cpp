#include "solvers/spans/star_sweep.hpp"

#include <array>
#include <bit>

#include "core/cpu.hpp"
#include "model/star.hpp"
#include "solvers/spans/roster.hpp"

namespace balloc {
namespace {

using In = const double* __restrict;
using Out = double* __restrict;

constexpr int kHalfFloat = 16;  // bits

std::uint16_t shortened(double share) {
    const auto bits = std::bit_cast<std::uint32_t>(static_cast<float>(share));
    return static_cast<std::uint16_t>((bits + (1U << (kHalfFloat - 1))) >> kHalfFloat);
}

double widened(std::uint16_t share) {
    return std::bit_cast<float>(std::uint32_t{share} << kHalfFloat);
}

void add_scaled(Index size, In terms, double factor, Out total) {
    for (Index i = 0; i < size; ++i) total[i] += factor * terms[i];
}

}  // namespace

// The contracts that run in one slot. Amounts are shares of the node's supply.
class StarSweep::Running {
  public:
    // The sums come last, and go to the lane's array in this order.
    enum Field : std::uint8_t {
        kShare,
        kRate,
        kHigh,
        kLow,
        kLimit,
        kDelivered,
        kOwn,
        kCrowded,
        kFields
    };
    static constexpr Index kSums = kFields - kDelivered;

    Running(StarSweep& sweep, View<DoubleDouble> prices, double* sums)
        : sweep_(sweep),
          market_(sweep.market_),
          capped_(!sweep.limits_.contract.empty()),
          exponential_(sweep.response_.curve.shape == Curve::Shape::exponential),
          star_(sweep.response_.curve, true, capped_),
          prices_(prices),
          limit_(sweep.limits_.contract),
          sums_(sums) {
        for (double& limit : limit_) limit = exponential_ ? std::log(limit) : limit;
    }

    void deliver(Index a, bool held) {
        const SpanGraph& graph = sweep_.graph_;
        for (auto& values : fields_) values.resize(graph.of(a).size());
        slopes_.clear();
        roster_.through(
            graph.of(a), graph.length(a), [&](Index c, Index i) { enter(c, i); },
            [&](Index c, Index i, Index last) { leave(c, i, last); },
            [&](Index t) {
                const Index slot = graph.slot_start[a] + t;
                const double slope = held ? load_star(slot).respond().slope : balance(slot);
                add_scaled(roster_.size(), star_.edges().amount, market_.supply[slot],
                           field(kDelivered));
                keep_slopes(slot, slope);
            });
        sweep_.slopes_[a].assign(slopes_.begin(), slopes_.end());
    }

  private:
    [[nodiscard]] double* field(Field which) { return fields_[which].data(); }

    void enter(Index c, Index i) {
        const double share = market_.ideal_share[c];
        fields_[kShare][i] = share;
        fields_[kRate][i] = sweep_.response_.absolute ? sweep_.rate_[c] / share : sweep_.rate_[c];
        fields_[kHigh][i] = prices_[c].high, fields_[kLow][i] = prices_[c].low;
        fields_[kLimit][i] = capped_ ? limit_[c] : 0.0;
        for (Index k = kDelivered; k < kFields; ++k) fields_[k][i] = 0;
    }

    void leave(Index c, Index i, Index last) {
        for (Index k = 0; k < kSums; ++k)
            sums_[kSums * Offset{c} + k] += fields_[kDelivered + k][i];
        for (auto& values : fields_) values[i] = values[last];
    }

    static void fill(Index size, DoubleDouble price, double per_supply, In share, In rate, In high,
                     In low, Out base, Out own_rate, Out x) {
        for (Index i = 0; i < size; ++i) {
            base[i] = share[i], own_rate[i] = rate[i] * per_supply;
            x[i] = rate[i] * per_supply * DoubleDouble{high[i], low[i]}.minus(price);
        }
    }

    // The node's edges at its present price.
    Star& load_star(Index slot) {
        const Index size = roster_.size();
        const EdgeArrays& edges = star_.reset(size);
        const double per_supply = sweep_.response_.absolute ? 1 / market_.supply[slot] : 1.0;
        fill(size, sweep_.price_[slot], per_supply, field(kShare), field(kRate), field(kHigh),
             field(kLow), edges.base, edges.rate, edges.x);
        if (!capped_) return star_;
        const double factor = sweep_.limits_.node[slot], *limit = field(kLimit);
        std::fill_n(edges.low, size, 0.0);
        if (exponential_) {
            const double logarithm = std::log(factor);
            for (Index i = 0; i < size; ++i) edges.high[i] = limit[i] + logarithm;
        } else {
            for (Index i = 0; i < size; ++i)
                edges.high[i] = sweep_.response_.curve.bound_for(limit[i] * factor);
        }
        return star_;
    }

    // Gives the node its price, and leaves its amounts in the star. Returns their total slope.
    double balance(Index slot) {
        // A long step leaves few digits in the amounts, so another follows from where it ended.
        constexpr double kLongStep = 64;
        constexpr int kMostRefinements = 4;
        // Without kinks, the last step may follow the tangent: its error is about its square.
        const bool smooth = exponential_ && !capped_;
        const double accuracy = smooth ? sweep_.tangent_accuracy_ : sweep_.accuracy_;
        DoubleDouble& price = sweep_.price_[slot];
        const DoubleDouble floor{market_.spot(slot)};
        for (int steps = 1;; ++steps) {
            const double most = price.minus(floor);
            auto [fall, total] =
                load_star(slot).balance(market_.capacity_factor, most, accuracy, accuracy);
            const double need = market_.capacity_factor - total.amount;
            if (smooth && total.slope > 0 && (fall < most || need < 0)) {
                const double rest = std::min(need / total.slope, most - fall);
                add_scaled(roster_.size(), star_.edges().slope, rest, star_.edges().amount);
                fall = rest == most - fall ? most : fall + rest;
            }
            price = fall == most ? floor : price.plus(-fall);
            if (std::abs(fall) * total.slope <= kLongStep || steps == kMostRefinements)
                return total.slope;
        }
    }

    void keep_slopes(Index slot, double total) {
        const Index size = roster_.size();
        const double supply = market_.supply[slot];
        double* __restrict slope = star_.edges().slope;
        sweep_.give_[slot] = 0;
        if (!(total > 0 && sweep_.price_[slot].minus({market_.spot(slot)}) > 0))
            return add_scaled(size, slope, supply, field(kOwn));
        slopes_.resize(slopes_.size() + size);
        std::uint16_t* __restrict kept = slopes_.data() + slopes_.size() - size;
        const double inverse = 1 / total;
        for (Index i = 0; i < size; ++i)
            kept[i] = shortened(slope[i] * inverse), slope[i] = widened(kept[i]);
        const double whole = supply * total;
        const double give = sweep_.give_[slot] =
            whole / sum_of(size, [&](Index i) { return slope[i]; });
        double* __restrict own = field(kOwn), * __restrict crowded = field(kCrowded);
        for (Index i = 0; i < size; ++i)
            own[i] += whole * slope[i], crowded[i] += give * slope[i] * slope[i];
    }

    StarSweep& sweep_;
    const Market& market_;
    bool capped_, exponential_;
    Star star_;
    View<DoubleDouble> prices_;
    std::vector<double> limit_;  // by contract; for exponentials its logarithm
    double* sums_;
    Roster roster_;
    std::array<Buffer<double>, kFields> fields_;  // by place in the roster
    Buffer<std::uint16_t> slopes_;
};

StarSweep::StarSweep(const SpanGraph& graph, const Market& market, const Penalty& penalty,
                     double accuracy, Control& control)
    : graph_(graph),
      market_(market),
      response_(SmoothResponse::of(penalty)),
      rate_(response_.rates(market.unit)),
      limits_(market),
      accuracy_(accuracy),
      tangent_accuracy_(std::sqrt(accuracy) / 4),
      control_(control),
      lanes_(graph, control),
      price_(graph.slots()),
      slopes_(graph.audiences()),
      give_(graph.slots()),
      diagonal_(graph.contracts),
      own_(graph.contracts) {
    for (Index n = 0; n < graph.slots(); ++n) price_[n] = {market.spot(n)};
}

void StarSweep::deliver(View<DoubleDouble> prices, bool held, std::span<double> delivered) {
    const View<double> sums =
        lanes_.add_up(Running::kSums * graph_.contracts, [&](Index first, Index end, double* lane) {
            Running running(*this, prices, lane);
            for (Index a = first; a < end; ++a) {
                vectorised([&] { running.deliver(a, held); });
                control_.tick(count(graph_.of(a)) * Offset{graph_.length(a)});
            }
        });
    for (Offset c = 0; c < graph_.contracts; ++c) {
        const double* sum = &sums[Running::kSums * c];
        delivered[c] = sum[0], own_[c] = sum[1], diagonal_[c] = sum[1] - sum[2];
    }
}

void StarSweep::linearise(std::span<double> diagonal, std::span<double> own) {
    std::ranges::copy(diagonal_, diagonal.begin()), std::ranges::copy(own_, own.begin());
}

void StarSweep::crowd_out(View<double> x, std::span<double> lost) {
    const View<double> sums =
        lanes_.add_up(graph_.contracts, [&](Index first, Index end, double* lane) {
            Roster roster;
            Buffer<double> rise, sum, slope;
            for (Index a = first; a < end; ++a) {
                if (slopes_[a].empty()) continue;
                for (auto* values : {&rise, &sum, &slope}) values->resize(graph_.of(a).size());
                const std::uint16_t* kept = slopes_[a].data();
                const auto enter = [&](Index c, Index i) { rise[i] = x[c], sum[i] = 0; };
                const auto leave = [&](Index c, Index i, Index last) {
                    lane[c] += sum[i], rise[i] = rise[last], sum[i] = sum[last];
                };
                const auto visit = [&](Index t) {
                    const double give = give_[graph_.slot_start[a] + t];
                    if (give == 0) return;
                    const Index size = roster.size();
                    std::transform(kept, kept + size, slope.data(), widened), kept += size;
                    const double push = sum_of(size, [&](Index i) { return slope[i] * rise[i]; });
                    add_scaled(size, slope.data(), give * push, sum.data());
                };
                vectorised(
                    [&] { roster.through(graph_.of(a), graph_.length(a), enter, leave, visit); });
                control_.tick(count(slopes_[a]));
            }
        });
    std::ranges::copy(sums, lost.begin());
}

}  // namespace balloc
