#include "solvers/spans/star_sweep.hpp"

#include <array>

#include "core/cpu.hpp"
#include "model/star.hpp"

namespace balloc {

// The contracts that run in one slot. Amounts are shares of the node's supply.
class StarSweep::Running {
  public:
    enum Field : std::uint8_t {
        kShare,
        kRate,
        kHigh,
        kLow,
        kLimit,
        kInput,
        kSum,
        kOtherSum,
        kFields
    };

    Running(const StarSweep& sweep, View<double> x, double* sums)
        : sweep_(sweep),
          capped_(!sweep.limits_.contract.empty()),
          star_(sweep.response_.curve, true, capped_),
          x_(x),
          sums_(sums) {
        if (!capped_ || !is_exponential()) return;
        for (const double limit : sweep.limits_.contract) log_limit_.push_back(std::log(limit));
    }

    // Calls visit(slot) for each slot of the audience. What that adds to a contract's two sums goes
    // to sums[2 * contract] and the next.
    template <class Visit>
    void through(Index a, Visit visit) {
        spans_ = sweep_.graph_.of(a);
        const Index length = sweep_.graph_.length(a), size = count(spans_);
        starting_.assign(length + 1, kNone), ending_.assign(length + 1, kNone);
        links_.resize(size), span_at_.resize(size);
        for (auto& field : fields_) field.resize(size);
        for (Index i = 0; i < size; ++i) {
            links_[i] = {std::exchange(starting_[spans_[i].first], i),
                         std::exchange(ending_[spans_[i].end], i), kNone};
        }
        for (Index t = 0; t <= length; ++t) {
            for (Index i = ending_[t]; i != kNone; i = links_[i].next_ending) leave(i);
            for (Index i = starting_[t]; i != kNone; i = links_[i].next_starting) enter(i);
            if (t < length) visit(sweep_.graph_.slot_start[a] + t);
        }
    }

    // The node's edges at this price of its own.
    Star& star(Index slot, const DoubleDouble price) {
        const EdgeArrays& edges = star_.reset(size_);
        const double per_supply = sweep_.response_.absolute ? 1 / sweep_.market_.supply[slot] : 1.0;
        fill(size_, price, per_supply, field(kShare), field(kRate), field(kHigh), field(kLow),
             edges.base, edges.rate, edges.x);
        if (!capped_) return star_;
        const double factor = sweep_.limits_.node[slot], *limit = field(kLimit);
        const Curve& curve = sweep_.response_.curve;
        std::fill_n(edges.low, size_, 0.0);
        if (is_exponential()) {
            const double logarithm = std::log(factor);
            for (Index i = 0; i < size_; ++i) edges.high[i] = limit[i] + logarithm;
        } else {
            for (Index i = 0; i < size_; ++i) edges.high[i] = curve.bound_for(limit[i] * factor);
        }
        return star_;
    }

    [[nodiscard]] Index size() const { return size_; }
    [[nodiscard]] double* field(Field which) { return fields_[which].data(); }
    void add(Field sum, const double* __restrict terms, double factor) {
        double* __restrict total = field(sum);
        for (Index i = 0; i < size_; ++i) total[i] += factor * terms[i];
    }

  private:
    struct Links {
        Index next_starting, next_ending, place;
    };
    using In = const double* __restrict;
    using Out = double* __restrict;

    static void fill(Index size, DoubleDouble price, double per_supply, In share, In rate, In high,
                     In low, Out base, Out own_rate, Out x) {
        for (Index i = 0; i < size; ++i) {
            base[i] = share[i], own_rate[i] = rate[i] * per_supply;
            x[i] = rate[i] * per_supply * DoubleDouble{high[i], low[i]}.minus(price);
        }
    }

    [[nodiscard]] bool is_exponential() const {
        return sweep_.response_.curve.shape == Curve::Shape::exponential;
    }

    void enter(Index i) {
        const Index c = spans_[i].contract, at = links_[i].place = size_++;
        const double share = sweep_.market_.ideal_share[c];
        span_at_[at] = i;
        fields_[kShare][at] = share;
        fields_[kRate][at] = sweep_.response_.absolute ? sweep_.rate_[c] / share : sweep_.rate_[c];
        fields_[kHigh][at] = sweep_.contract_price_[c].high;
        fields_[kLow][at] = sweep_.contract_price_[c].low;
        fields_[kLimit][at] =
            !capped_ ? 0.0 : (is_exponential() ? log_limit_ : sweep_.limits_.contract)[c];
        fields_[kInput][at] = x_.empty() ? 0.0 : x_[c];
        fields_[kSum][at] = fields_[kOtherSum][at] = 0;
    }

    void leave(Index i) {
        const Index at = links_[i].place, last = --size_;
        sums_[2 * Offset{spans_[i].contract}] += fields_[kSum][at];
        sums_[2 * Offset{spans_[i].contract} + 1] += fields_[kOtherSum][at];
        for (auto& field : fields_) field[at] = field[last];
        span_at_[at] = span_at_[last];
        links_[span_at_[at]].place = at;
    }

    const StarSweep& sweep_;
    bool capped_;
    Star star_;
    View<double> x_;
    double* sums_;
    std::vector<double> log_limit_;
    View<Span> spans_;
    Index size_ = 0;
    std::array<Buffer<double>, kFields> fields_;
    std::vector<Index> starting_, ending_, span_at_;
    Buffer<Links> links_;
};

StarSweep::StarSweep(const SpanGraph& graph, const Market& market, const Penalty& penalty,
                     double accuracy, Control& control)
    : graph_(graph),
      market_(market),
      response_(SmoothResponse::of(penalty)),
      rate_(response_.rates(market.unit)),
      limits_(market),
      accuracy_(accuracy),
      control_(control),
      lanes_(graph, control),
      price_(graph.slots()) {
    for (Index n = 0; n < graph.slots(); ++n) price_[n] = {market.spot(n)};
}

template <class Visit>
View<double> StarSweep::for_nodes(View<double> x, Visit visit) {
    return lanes_.add_up(2 * graph_.contracts, [&](Index first, Index end, double* sums) {
        Running running(*this, x, sums);
        for (Index a = first; a < end; ++a) {
            vectorised([&] { running.through(a, [&](Index slot) { visit(running, slot); }); });
            control_.tick(count(graph_.of(a)) * Offset{graph_.length(a)});
        }
    });
}

void StarSweep::deliver(View<DoubleDouble> prices, bool held, std::span<double> delivered) {
    // A long step leaves few digits in the amounts, so another follows from where it ended.
    constexpr double kLongStep = 64;
    constexpr int kMostSteps = 4;
    contract_price_.assign(prices.begin(), prices.end());
    const View<double> sums = for_nodes({}, [&](Running& running, Index slot) {
        DoubleDouble& price = price_[slot];
        const DoubleDouble floor{market_.spot(slot)};
        Star* star = &running.star(slot, price);
        if (held) star->respond();
        for (int steps = 1; !held; ++steps) {
            const double most = price.minus(floor);
            const auto [fall, total] =
                star->balance(market_.capacity_factor, most, accuracy_, accuracy_);
            price = fall == most ? floor : price.plus(-fall);
            if (std::abs(fall) * total.slope <= kLongStep || steps == kMostSteps) break;
            star = &running.star(slot, price);
        }
        running.add(Running::kSum, star->edges().amount, market_.supply[slot]);
    });
    for (Offset c = 0; c < graph_.contracts; ++c) delivered[c] = sums[2 * c];
}

void StarSweep::linearise(std::span<double> diagonal, std::span<double> own) {
    const View<double> sums = for_nodes({}, [&](Running& running, Index slot) {
        Star& star = running.star(slot, price_[slot]);
        const double total = star.respond().slope;
        double* slope = star.edges().slope;
        running.add(Running::kSum, slope, market_.supply[slot]);
        if (!(total > 0 && price_[slot].minus({market_.spot(slot)}) > 0)) return;
        for (Index i = 0; i < running.size(); ++i) slope[i] *= slope[i];
        running.add(Running::kOtherSum, slope, market_.supply[slot] / total);
    });
    for (Offset c = 0; c < graph_.contracts; ++c)
        own[c] = sums[2 * c], diagonal[c] = sums[2 * c] - sums[2 * c + 1];
}

void StarSweep::crowd_out(View<double> x, std::span<double> lost) {
    const View<double> sums = for_nodes(x, [&](Running& running, Index slot) {
        if (!(price_[slot].minus({market_.spot(slot)}) > 0)) return;
        Star& star = running.star(slot, price_[slot]);
        const double total = star.respond().slope;
        if (!(total > 0)) return;
        const double *slope = star.edges().slope, *rise = running.field(Running::kInput);
        const double push = sum_of(running.size(), [&](Index i) { return slope[i] * rise[i]; });
        running.add(Running::kSum, slope, market_.supply[slot] * push / total);
    });
    for (Offset c = 0; c < graph_.contracts; ++c) lost[c] = sums[2 * c];
}

}  // namespace balloc
