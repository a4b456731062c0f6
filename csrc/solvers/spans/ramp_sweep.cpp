#include "solvers/spans/ramp_sweep.hpp"

#include <bit>

#include "core/check.hpp"
#include "solvers/spans/quad.hpp"

namespace balloc {

// The work on one audience at a time, in arrays over its slots that are padded to whole quads.
class RampSweep::Audience {
  public:
    explicit Audience(RampSweep& sweep)
        : sweep_(sweep),
          placed_(sweep.placed_.data()),
          stride_(sweep.longest_ + 2 * kQuad),
          storage_(Offset{kArrays} * stride_) {}

    void open(Index a) {
        a_ = a, origin_ = sweep_.graph_.slot_start[a], size_ = sweep_.graph_.length(a);
        padded_ = (size_ + kQuad - 1) & -kQuad;
        spans_ = sweep_.graph_.of(a);
    }

    // Raises each node's price from below all kinks, past one after another, until it has room.
    // Up to the next kink a node's excess is excess[t] - slope[t] * (its price - base).
    void price_nodes() {
        const double base = load_floors();
        add_up_at(base);
        double *excess = array(kExcess), *slope = array(kSlope), *price = array(kPrice);
        if (is_overfull(0.0)) pass_kinks(base);
        const Quad highest = Quad::all(highest_top_);
        for (Index t = 0; t < padded_; t += kQuad) {
            const Quad steepness = Quad::at(slope + t), least = Quad::at(price + t);
            const Quad root = min(Quad::all(base) + Quad::at(excess + t) / steepness, highest);
            const Quad flat = max(least, Quad::all(base));
            if_less(Quad::all(flat_), steepness, max(least, root), flat).store(price + t);
        }
        std::copy_n(price, size_, sweep_.price_.data() + origin_);
    }

    void deliver(double* by_ramp) {
        const Range prices = load_prices();
        const double *price = array(kPrice), *supply = array(kSupply);
        double *held = array(kExcess), *paid = array(kSlope);  // running totals
        held[0] = paid[0] = 0;
        for (Index t = 0; t < size_; ++t) {
            held[t + 1] = held[t] + supply[t];
            paid[t + 1] = paid[t] + supply[t] * (price[t] - prices.low);
        }
        for (const Span& span : spans_) {
            const Placed& ramp = placed_[span.contract];
            const double audience = held[span.end] - held[span.first];
            if (ramp.top >= prices.high && ramp.bottom <= prices.low) {
                const double cost = paid[span.end] - paid[span.first];
                by_ramp[span.contract] += ramp.slope * ((ramp.top - prices.low) * audience - cost);
            } else if (ramp.bottom >= prices.high) {
                by_ramp[span.contract] += ramp.limit * audience;
            } else if (ramp.top > prices.low) {
                const Quad top = Quad::all(ramp.top), bottom = Quad::all(ramp.bottom);
                Quad sum = Quad::all(0);
                walk(span, [&](Index t, const Quad& inside) {
                    const Quad depth = top - min(max(Quad::at(price + t), bottom), top);
                    sum = sum + depth * (Quad::at(supply + t) * inside);
                });
                by_ramp[span.contract] += ramp.slope * sum.sum();
            }
        }
    }

    // Adds each ramp's supply on its steep slots to sums[2 * ramp], and their `give` to the next.
    void linearise(double* sums) {
        const Range prices = load_prices();
        const auto bent = std::ranges::partition(spans_, [&](const Span& span) {
            const Placed& ramp = placed_[span.contract];
            return ramp.top >= prices.high && ramp.bottom <= prices.low;
        });
        const auto flat = std::ranges::partition(bent, [&](const Span& span) {
            const Placed& ramp = placed_[span.contract];
            return ramp.top >= prices.low && ramp.bottom <= prices.high;
        });
        const Order order{count(spans_) - count(bent), count(bent) - count(flat)};
        double whole = 0;
        for (const Span& span : spans_.first(order.steep)) whole += placed_[span.contract].slope;
        spread(order, [&](Index ramp) { return placed_[ramp].slope; });
        double* give = array(kSlope);
        const double *price = array(kPrice), *supply = array(kSupply);
        const View<double> floor = sweep_.nodes_.floor;
        bool answers = false;
        for (Index t = 0; t < size_; ++t) {
            const bool priced = price[t] > (floor.empty() ? 0.0 : floor[origin_ + t]);
            give[t] = priced && give[t] > kFlat * whole ? supply[t] / give[t] : 0.0;
            answers |= give[t] > 0;
        }
        gather(order, supply, [&](Index ramp, double sum) { sums[2 * Offset{ramp}] += sum; });
        sweep_.order_[a_] = answers ? order : Order{};
        if (!answers) return;
        gather(order, give, [&](Index ramp, double sum) { sums[2 * Offset{ramp} + 1] += sum; });
        std::copy_n(give, size_, sweep_.give_.data() + origin_);
    }

    // `push` is each ramp's slope times the rise of its top.
    void crowd_out(const double* push, double* by_ramp) {
        const Order order = sweep_.order_[a_];
        if (order.steep + order.bent == 0) return;
        if (order.bent > 0) load(sweep_.price_, kPrice);
        spread(order, [&](Index ramp) { return push[ramp]; });
        double* lost = array(kSlope);
        const double* give = sweep_.give_.data() + origin_;
        for (Index t = 0; t < size_; ++t) lost[t] *= give[t];
        gather(order, lost, [&](Index ramp, double sum) { by_ramp[ramp] += sum; });
    }

  private:
    enum Array : std::uint8_t { kPrice, kSupply, kExcess, kSlope, kArrays };
    // A total of slopes below this share of what has been added and taken away is rounding.
    static constexpr double kFlat = 0x1p-48;

    double* array(Array which) { return storage_.data() + Offset{which} * stride_; }

    void load(View<double> by_slot, Array which) {
        std::fill_n(array(which) + size_, kQuad, 0.0);
        std::copy_n(by_slot.data() + origin_, size_, array(which));
    }

    // Returns the range of the prices.
    Range load_prices() {
        load(sweep_.price_, kPrice), load(sweep_.nodes_.supply, kSupply);
        double* price = array(kPrice);
        std::fill_n(price + size_, kQuad, price[0]);
        Quad low = Quad::at(price), high = low;
        for (Index t = kQuad; t < padded_; t += kQuad)
            low = min(low, Quad::at(price + t)), high = max(high, Quad::at(price + t));
        return {-(Quad::all(0) - low).largest(), high.largest()};
    }

    // Sets each price to its floor. Returns a price below which no kink can matter.
    double load_floors() {
        double* price = array(kPrice);
        if (sweep_.nodes_.floor.empty()) {
            std::fill_n(price, padded_, 0.0);
            return 0.0;
        }
        load(sweep_.nodes_.floor, kPrice);
        double base = *std::min_element(price, price + size_);
        if (base > -kInfinity) return base;
        base = kInfinity;
        for (const Span& span : spans_) {
            const Placed& ramp = placed_[span.contract];
            base = std::min(base, ramp.bottom > -kInfinity ? ramp.bottom : ramp.top);
        }
        return base < kInfinity ? base : 0.0;
    }

    // Each node's excess at the price `base`, and its slope just below that price.
    void add_up_at(double base) {
        double *excess = array(kExcess), *slope = array(kSlope);
        std::fill_n(excess, padded_ + 1, 0.0), std::fill_n(slope, padded_ + 1, 0.0);
        double whole = 0;
        highest_top_ = base;
        for (const auto [r, first, end] : spans_) {
            const Placed& ramp = placed_[r];
            const double share = std::min(ramp.slope * std::max(ramp.top - base, 0.0), ramp.limit);
            const double steep = ramp.slope * (static_cast<int>(ramp.top >= base) &
                                               static_cast<int>(ramp.bottom < base));
            excess[first] += share, excess[end] -= share;
            slope[first] += steep, slope[end] -= steep;
            whole += ramp.slope, highest_top_ = std::max(highest_top_, ramp.top);
        }
        flat_ = kFlat * whole;
        const RampNodes& nodes = sweep_.nodes_;
        double shares = 0, slopes = 0;
        for (Index t = 0; t < size_; ++t) {
            shares += excess[t], slope[t] = slopes += slope[t];
            excess[t] = shares - (nodes.room.empty() ? nodes.usual_room : nodes.room[origin_ + t]);
        }
        std::fill_n(excess + size_, kQuad, 0.0), std::fill_n(slope + size_, kQuad, 0.0);
    }

    // Whether any node is overfull at a price so far above the base.
    [[nodiscard]] bool is_overfull(double rise) {
        const double *excess = array(kExcess), *slope = array(kSlope);
        Quad most = Quad::all(0);
        for (Index t = 0; t < padded_; t += kQuad)
            most = max(most, Quad::at(excess + t) - Quad::at(slope + t) * Quad::all(rise));
        return most.largest() > 0;
    }

    // Applies a kink to the nodes that are still overfull there. Returns false once none is.
    bool pass_kink(const Kink& kink, const Span& span, double base) {
        double *excess = array(kExcess), *slope = array(kSlope), *price = array(kPrice);
        const Quad zero = Quad::all(0), at = Quad::all(kink.price);
        const Quad rise = Quad::all(kink.price - base), change = Quad::all(kink.slope_change);
        const Quad shift = change * rise;
        Quad passed = zero;
        walk(span, [&](Index t, const Quad& inside) {
            const Quad over = Quad::at(excess + t), steepness = Quad::at(slope + t);
            const Quad left = (over - steepness * rise) * inside, least = Quad::at(price + t);
            (over + if_less(zero, left, shift)).store(excess + t);
            (steepness + if_less(zero, left, change)).store(slope + t);
            if_less(zero, left, max(least, at), least).store(price + t);
            passed = max(passed, left);
        });
        return passed.largest() > 0 || is_overfull(kink.price - base);
    }

    // The kinks are put in order by a set of their ranks, unless they are few among all.
    void pass_kinks(double base) {
        constexpr Index kBits = 64, kWordsPerSpan = 8;
        const Index words = count(sweep_.kinks_) / kBits + 1;
        const Kink* kinks = sweep_.kinks_.data();
        const Index* rank = sweep_.kink_rank_.data();
        const auto for_kinks = [&](auto action) {
            for (Index i = 0; i < count(spans_); ++i) {
                const Offset r = spans_[i].contract;
                if (placed_[r].top >= base) action(rank[2 * r], i);
                if (placed_[r].bottom >= base) action(rank[2 * r + 1], i);
            }
        };
        if (words > kWordsPerSpan * count(spans_)) {
            few_.clear();
            for_kinks([&](Index k, Index i) { few_.emplace_back(k, i); });
            std::ranges::sort(few_);
            for (const auto& [k, i] : few_) {
                if (!pass_kink(kinks[k], spans_[i], base)) return;
            }
            return;
        }
        present_.assign(words, 0), span_of_.resize(sweep_.kinks_.size());
        for_kinks([&](auto k, Index i) {
            present_[static_cast<unsigned>(k) / kBits] |= std::uint64_t{1} << (k & (kBits - 1));
            span_of_[k] = i;
        });
        for (Index word = 0; word < words; ++word) {
            for (std::uint64_t bits = present_[word]; bits != 0; bits &= bits - 1) {
                const Index k = word * kBits + std::countr_zero(bits);
                if (!pass_kink(kinks[k], spans_[span_of_[k]], base)) return;
            }
        }
    }

    // Calls step(t, 1 in the lanes on which the span's ramp is steep).
    template <class Step>
    void walk_steep(const Span& span, Step step) {
        const double* price = array(kPrice);
        const Placed& ramp = placed_[span.contract];
        const Quad top = Quad::all(ramp.top), bottom = Quad::all(ramp.bottom), zero = Quad::all(0);
        walk(span, [&](Index t, const Quad& inside) {
            const Quad at = Quad::at(price + t);
            step(t, if_less(top, at, zero, if_less(at, bottom, zero, inside)));
        });
    }

    // Leaves in the array kSlope each node's total of value(ramp) over its steep ramps.
    template <class Value>
    void spread(Order order, Value value) {
        double* total = array(kSlope);
        std::fill_n(total, padded_ + 1, 0.0);
        for (const auto [r, first, end] : spans_.first(order.steep)) {
            const double own = value(r);
            total[first] += own, total[end] -= own;
        }
        if (order.steep > 0) std::partial_sum(total, total + size_, total);
        for (const Span& span : spans_.subspan(order.steep, order.bent)) {
            const Quad own = Quad::all(value(span.contract));
            walk_steep(span, [&](Index t, const Quad& steep) {
                (Quad::at(total + t) + own * steep).store(total + t);
            });
        }
    }

    // Calls add(ramp, the sum of `values` over its steep slots) for each span.
    template <class Add>
    void gather(Order order, const double* values, Add add) {
        double* before = array(kExcess);
        before[0] = 0;
        if (order.steep > 0) std::partial_sum(values, values + size_, before + 1);
        for (const auto [r, first, end] : spans_.first(order.steep))
            add(r, before[end] - before[first]);
        for (const Span& span : spans_.subspan(order.steep, order.bent)) {
            Quad sum = Quad::all(0);
            walk_steep(span, [&](Index t, const Quad& steep) {
                sum = sum + Quad::at(values + t) * steep;
            });
            add(span.contract, sum.sum());
        }
    }

    RampSweep& sweep_;
    const Placed* placed_;
    Index stride_;
    Buffer<double> storage_;
    Index a_ = 0, origin_ = 0, size_ = 0, padded_ = 0;
    std::span<Span> spans_;
    double highest_top_ = 0, flat_ = 0;
    std::vector<std::uint64_t> present_;
    Buffer<Index> span_of_;
    std::vector<std::pair<Index, Index>> few_;
};

RampSweep::RampSweep(SpanGraph& graph, std::vector<Ramp> ramps, const RampNodes& nodes,
                     Control& control)
    : graph_(graph),
      ramps_(std::move(ramps)),
      nodes_(nodes),
      control_(control),
      lanes_(graph, control),
      placed_(ramps_.size()),
      kink_rank_(2 * ramps_.size()),
      price_(graph.slots()),
      give_(graph.slots()),
      order_(graph.audiences()) {
    BALLOC_CHECK(count(ramps_) == graph.contracts && count(nodes.supply) == graph.slots());
    for (Index a = 0; a < graph.audiences(); ++a) longest_ = std::max(longest_, graph.length(a));
}

void RampSweep::place_ramps(View<DoubleDouble> prices) {
    std::vector<std::pair<double, Index>> sorted;
    for (Index r = 0; r < count(ramps_); ++r) {
        const Ramp& ramp = ramps_[r];
        const double top = prices[ramp.contract].high + ramp.offset;
        const bool ends = ramp.limit < kInfinity && ramp.slope > 0;
        placed_[r] = {top, ends ? top - ramp.limit / ramp.slope : -kInfinity, ramp.slope,
                      ramp.limit};
        sorted.emplace_back(top, 2 * r);
        if (ends) sorted.emplace_back(placed_[r].bottom, 2 * r + 1);
    }
    std::ranges::sort(sorted);
    kinks_.clear();
    for (const auto& [price, code] : sorted) {
        kink_rank_[code] = count(kinks_);
        const double slope = ramps_[code / 2].slope;
        kinks_.push_back({price, code % 2 == 0 ? -slope : slope});
    }
}

// Calls task(audience, sums) for each audience, and returns the totals of so many sums.
template <class Task>
View<double> RampSweep::for_audiences(Index sums, Task task) {
    return lanes_.add_up(sums, [&](Index first, Index end, double* lane) {
        Audience audience(*this);
        for (Index a = first; a < end; ++a) {
            audience.open(a);
            in_quads([&] { task(audience, lane); });
            control_.tick(count(graph_.of(a)) + graph_.length(a));
        }
    });
}

void RampSweep::deliver(View<DoubleDouble> prices, bool held, std::span<double> delivered) {
    place_ramps(prices);
    const View<double> by_ramp =
        for_audiences(count(ramps_), [&](Audience& audience, double* sums) {
            if (!held) audience.price_nodes();
            audience.deliver(sums);
        });
    std::ranges::fill(delivered, 0.0);
    for (Index r = 0; r < count(ramps_); ++r) delivered[ramps_[r].contract] += by_ramp[r];
}

// No two ramps of a contract are steep on the same node.
void RampSweep::linearise(std::span<double> diagonal, std::span<double> own) {
    const View<double> sums = for_audiences(
        2 * count(ramps_), [](Audience& audience, double* lane) { audience.linearise(lane); });
    std::ranges::fill(diagonal, 0.0), std::ranges::fill(own, 0.0);
    for (Offset r = 0; r < count(ramps_); ++r) {
        const Ramp& ramp = ramps_[r];
        own[ramp.contract] += ramp.slope * sums[2 * r];
        diagonal[ramp.contract] += ramp.slope * (sums[2 * r] - ramp.slope * sums[2 * r + 1]);
    }
}

void RampSweep::crowd_out(View<double> x, std::span<double> lost) {
    std::vector<double> push(ramps_.size());
    for (Index r = 0; r < count(ramps_); ++r) push[r] = ramps_[r].slope * x[ramps_[r].contract];
    const View<double> by_ramp = for_audiences(
        count(ramps_),
        [&](Audience& audience, double* sums) { audience.crowd_out(push.data(), sums); });
    std::ranges::fill(lost, 0.0);
    for (Index r = 0; r < count(ramps_); ++r)
        lost[ramps_[r].contract] += ramps_[r].slope * by_ramp[r];
}

}  // namespace balloc
