// Cost scaling (Goldberg and Tarjan, 1990), with the cost of an arc as a policy. Convex costs need
// no arc per piece: a push goes as far as the marginal cost stays below the tension (Ahuja,
// Hochbaum and Orlin, 2003).
//
// A flow is epsilon-optimal if no unit more or less on any arc has a reduced cost below -epsilon.
// Each phase divides epsilon by a constant, in O(n^2 m) time at worst. It fixes the arcs whose
// reduced costs are far above epsilon (speculative arc fixing; Goldberg, 1997). All arcs are
// checked after it, and a wrong guess only makes later phases fix fewer. Memory is O(n + m).
//
// Flows are exact. Prices are floats, and reach about 13 digits; std::overflow_error is thrown
// rather than let them leave their range. Costs provides the type Flow, kLinear and margins(arc,
// flow), and unless it is linear step(arc, flow, tension, forwards), as Residual describes them.
#pragma once

#include <cmath>
#include <numbers>

#include "solvers/mincost/push_relabel.hpp"

namespace balloc {

template <class Costs>
class CostScaling {
  public:
    using Flow = typename Costs::Flow;
    static constexpr bool kLinear = Costs::kLinear;

    // Starts from the graph's flow, at prices of zero. The supplies must add up to zero. Loops are
    // left as they are.
    CostScaling(Digraph<Flow>& graph, const Costs& costs, Control& control)
        : graph_(graph),
          costs_(costs),
          control_(control),
          price_(graph.vertices(), 0.0),
          engine_(graph, *this, control) {}

    [[nodiscard]] const std::vector<double>& prices() const { return price_; }  // none above zero
    [[nodiscard]] Offset phases() const { return phases_; }
    [[nodiscard]] double last_work() const { return static_cast<double>(engine_.work()); }

    // Makes the flow feasible and about epsilon-optimal, with a larger epsilon if this one proves
    // too fine.
    Outcome refine(double epsilon) {
        for (exponent_ = std::ilogb(epsilon); !control_.stopped();) {
            const bool fixed_any = load_phase();
            switch (run_phase()) {
                case PhaseEnd::feasible:
                    return Outcome::solved;
                case PhaseEnd::stopped:
                    return Outcome::stopped;
                case PhaseEnd::no_path:
                    if (!fixed_any) return Outcome::infeasible;
                    fixing_threshold_ *= fixing_threshold_;
                    break;
                case PhaseEnd::too_fine:
                    exponent_ += kScaleBits;
                    update_limit_ += update_limit_ / 4;
                    break;
            }
        }
        return Outcome::stopped;
    }

    // The epsilon for the phase after a feasible one. It is zero if the flow is `goal`-optimal, or
    // as close as floats resolve.
    [[nodiscard]] double next_epsilon(double goal) {
        const double worst = worst_violation();
        goal = std::max(goal, price_.empty() ? 0 : -kResolution * std::ranges::min(price_));
        if (worst <= goal) return 0;
        const bool fixed_wrongly = worst > kRoundingMargin * std::ldexp(1.0, exponent_);
        if (fixed_wrongly) fixing_threshold_ *= kThresholdGrowth;
        const int nearest = std::ilogb(worst * std::numbers::sqrt2);
        return std::ldexp(1.0, std::max(nearest - kScaleBits, std::ilogb(goal / kRoundingMargin)));
    }

    // The present phase's view of the costs, for Residual.
    [[nodiscard]] Margins<Units> margins(Index e, Flow flow) const {
        const auto units = [&](double cost) {
            constexpr auto kMost = static_cast<double>(kMostUnits);
            const double exact = std::clamp(cost / unit_, -kMost, kMost);
            const auto truncated = static_cast<Units>(exact);
            return truncated + (static_cast<double>(truncated) < exact ? 1 : 0);
        };
        const auto [more, less] = reduced(e, flow);
        return {units(more), kLinear ? -units(more) : units(less)};
    }
    [[nodiscard]] Flow step(Index e, Flow flow, Units change, bool forwards) const {
        return costs_.step(e, flow, tension(e) + static_cast<double>(change) * unit_, forwards);
    }

  private:
    // A phase divides epsilon by 2^kScaleBits. Larger steps make fewer phases, but each so much
    // dearer that nothing is gained.
    static constexpr int kScaleBits = 2;

    // Epsilon is 2^kUnitBits Units, so rounding costs to Units moves them by a thousandth of it,
    // which kRoundingMargin covers with room to spare.
    static constexpr int kUnitBits = 10;
    static constexpr double kRoundingMargin = 1.1;

    // The least epsilon, as a share of the largest price, at which a Unit is still near an ulp.
    static constexpr double kResolution = 0x1p-44;

    // Prices times flows of 128 bits stay finite below 2^kLargestExponent.
    static constexpr int kLargestExponent = 900;

    // Arcs are fixed if their reduced costs exceed this many epsilons. Prices rarely move further
    // in a phase, and the threshold grows when they do.
    static constexpr double kFirstFixingThreshold = 1024, kThresholdGrowth = 4;

    // A search for a first feasible flow that needs more global price updates than this would be
    // done sooner with a larger epsilon. The limit grows, so that some search always ends.
    static constexpr Offset kFirstUpdateLimit = 16;

    [[nodiscard]] double tension(Index e) const {
        return price_[graph_.head[e]] - price_[graph_.tail[e]];
    }
    [[nodiscard]] Margins<double> reduced(Index e, Flow flow) const {
        const auto [more, less] = costs_.margins(e, flow);
        return {more - tension(e), less + tension(e)};
    }
    [[nodiscard]] bool can_change(Index e) const {
        return graph_.tail[e] != graph_.head[e] && graph_.capacity[e] > 0;
    }

    // The least reduced cost of a change that the arc has room for.
    [[nodiscard]] double least_reduced_cost(Index e) const {
        const Flow flow = graph_.flow[e];
        const auto [more, less] = reduced(e, flow);
        return std::min(flow < graph_.capacity[e] ? more : kInfinity, flow > 0 ? less : kInfinity);
    }

    [[nodiscard]] double worst_violation() const {
        double least = 0;
        for (Index e = 0; e < graph_.arcs(); ++e) {
            if (can_change(e)) least = std::min(least, least_reduced_cost(e));
        }
        return -least;
    }

    // Hands the engine the arcs that are not fixed. Returns whether any are.
    bool load_phase() {
        if (exponent_ > kLargestExponent)
            throw std::overflow_error("the prices outgrew their range");
        unit_ = std::ldexp(1.0, exponent_ - kUnitBits);
        const double threshold = std::ldexp(fixing_threshold_, exponent_);
        free_arcs_.resize(graph_.arcs());
        Index kept = 0, usable = 0;
        for (Index e = 0; e < graph_.arcs(); ++e) {
            if (!can_change(e)) continue;
            free_arcs_[kept] = e;
            kept += least_reduced_cost(e) <= threshold ? 1 : 0;
            ++usable;
        }
        free_arcs_.resize(kept);
        engine_.load(free_arcs_, kUnitBits);
        return kept < usable;
    }

    PhaseEnd run_phase() {
        ++phases_;
        PhaseEnd end = PhaseEnd::feasible;
        if (!feasible_ || !engine_.refine_prices()) {
            const Offset updates = feasible_ ? std::numeric_limits<Offset>::max() : update_limit_;
            end = engine_.discharge(updates);
            engine_.store();
        }
        add_prices(engine_.price);
        feasible_ = end == PhaseEnd::feasible;
        BALLOC_CHECK(!feasible_ || graph_.is_feasible());
        return end;
    }

    // Adds a phase's prices, and then shifts all so that the highest is zero.
    void add_prices(View<Units> change) {
        for (Index v = 0; v < graph_.vertices(); ++v) {
            price_[v] += static_cast<double>(change[v]) * unit_;
            if (price_[v] < -std::ldexp(1.0, kLargestExponent))
                throw std::overflow_error("the prices outgrew their range");
        }
        const double highest = price_.empty() ? 0 : std::ranges::max(price_);
        for (double& price : price_) price -= highest;
    }

    Digraph<Flow>& graph_;
    const Costs& costs_;
    Control& control_;
    std::vector<double> price_;
    PushRelabel<Flow, CostScaling> engine_;
    Buffer<Index> free_arcs_;
    bool feasible_ = false;
    int exponent_ = 0;  // epsilon is 2^exponent_
    double unit_ = 1;   // one of the phase's Units
    double fixing_threshold_ = kFirstFixingThreshold;
    Offset update_limit_ = kFirstUpdateLimit, phases_ = 0;
};

}  // namespace balloc
