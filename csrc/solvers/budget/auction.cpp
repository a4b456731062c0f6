#include "solvers/budget/auction.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"

namespace balloc {
namespace {

constexpr double kRounding = 0x1p-50;  // a few units in the last place
// A surplus below this share of a step may wait: it costs the proof that share of the step.
constexpr double kWaitingShare = 1.0 / 16;
constexpr Offset kScanOverhead = 16;    // the work of looking at a node, in edges
constexpr double kLargestGain = 1e200;  // of a cycle; the amounts on one with more would overflow
// Gains multiply rounding errors, so running totals drift further than a flow's would.
constexpr double kCheckedDrift = 1e-6;

}  // namespace

Auction::Auction(const BudgetProblem& problem, Control& control)
    : problem_(problem),
      control_(control),
      edges_(problem.graph.edges()),
      flow_(problem.graph.edges()),
      capacity_(problem.capacity.size()),
      floor_(problem.graph.rows()),
      holders_(problem.graph.rows()),
      active_(problem.graph.columns),
      place_on_path_(problem.graph.columns, kNone) {
    transpose_into(by_node_, problem.graph, control, [&](Offset from, Offset to) {
        const bool closed = !capacity_.empty() && (capacity_[to] = problem.capacity[from]) == 0;
        edges_[to] = {closed ? 0.0 : std::max(problem.profit[from], 0.0), problem.price[from]};
    });
    // A bidder without a budget is priced out of all that is not free.
    for (Index b = 0; b < problem.graph.rows(); ++b) {
        for (Offset e = problem.graph.start[b];
             e < problem.graph.start[b + 1] && problem.budget[b] == 0; ++e) {
            if (problem.price[e] > 0)
                floor_[b] =
                    std::max(floor_[b], problem.profit[e] / problem.price[e] * (1 + kRounding));
        }
    }
}

void Auction::restart(View<double> start, double step) {
    step_ = step;
    budget_price = floor_;
    for (Index b = 0; b < count(start); ++b) budget_price[b] = std::max(floor_[b], start[b]);
    for (auto& held : holders_) held.clear();
    std::ranges::fill(flow_, 0.0);
    for (Offset e = 0; e < static_cast<Offset>(capacity_.size()); ++e)
        edges_[e].profit = std::abs(edges_[e].profit);
    left_.assign(problem_.budget.begin(), problem_.budget.end());
    surplus_.assign(problem_.supply.begin(), problem_.supply.end());
    for (Index n = 0; n < count(surplus_); ++n) activate(n);
}

void Auction::activate(Index node) {
    if (surplus_[node] > step_ * kWaitingShare * problem_.supply[node] ||
        (!capacity_.empty() && surplus_[node] > kRounding * problem_.supply[node])) {
        active_.push(node);
    }
}

Auction::Choice Auction::preferred(Index node, Offset except) {
    const double* price = budget_price.data();
    const Index* bidder = by_node_.column.data();
    const Edge* edge = edges_.data();
    Choice best;
    for (Offset e = by_node_.start[node], end = by_node_.start[node + 1]; e < end; ++e) {
        const double margin = edge[e].profit - edge[e].price * price[bidder[e]];
        if (margin <= best.second || e == except) continue;
        best = margin > best.margin ? Choice{e, margin, best.margin}
                                    : Choice{best.edge, best.margin, margin};
    }
    scanned += by_node_.view().degree(node) + kScanOverhead;
    control_.tick(by_node_.view().degree(node) + kScanOverhead);
    return best;
}

double Auction::limit(Offset edge, double alternative) const {
    return (std::abs(edges_[edge].profit) * (1 + step_) - alternative) / edges_[edge].price;
}

double Auction::room(Offset edge) const {
    return capacity_.empty() ? kInfinity : capacity_[edge] - flow_[edge];
}

// Raises the holders' limits until the lowest is a back edge: one whose node would rather push
// `onward`. Returns false if the bidder's price had to rise for that.
bool Auction::find_back_edge(Index bidder, Choice& onward) {
    std::vector<Holder>& held = holders_[bidder];
    while (held.front().limit <= budget_price[bidder]) {
        const auto [old, edge, node] = held.front();
        onward = preferred(node, edge);
        const double renewed = limit(edge, onward.margin);
        if (renewed <= old + step_ / 2 * std::abs(edges_[edge].profit) / edges_[edge].price)
            return true;
        std::pop_heap(held.begin(), held.end());
        held.back().limit = renewed;
        std::push_heap(held.begin(), held.end());
    }
    budget_price[bidder] = held.front().limit;
    return false;
}

void Auction::add(Offset edge, Index node, double amount, double alternative) {
    if (amount <= 0) return;
    if (flow_[edge] == 0 && edges_[edge].price > 0) {
        std::vector<Holder>& held = holders_[by_node_.column[edge]];
        held.push_back({limit(edge, alternative), edge, node});
        std::push_heap(held.begin(), held.end());
    }
    const bool fills = amount >= room(edge);
    flow_[edge] = fills ? capacity_[edge] : flow_[edge] + amount;
    if (fills) edges_[edge].profit = -edges_[edge].profit;
}

// From the bidder's back edge.
void Auction::take(Index bidder, double amount) {
    std::vector<Holder>& held = holders_[bidder];
    const Offset edge = held.front().edge;
    if (amount > 0) edges_[edge].profit = std::abs(edges_[edge].profit);
    flow_[edge] = std::max(flow_[edge] - amount, 0.0);
    if (flow_[edge] > 0) return;
    std::pop_heap(held.begin(), held.end());
    held.pop_back();
}

void Auction::forget_path() {
    for (const Hop& hop : path_) place_on_path_[hop.node] = kNone;
    path_.clear();
}

// The path holds the hops since a price last rose or an edge last emptied or filled.
void Auction::follow(Index node) {
    for (Choice choice = preferred(node); choice.edge >= 0 && !control_.stopped();) {
        const Offset edge = choice.edge;
        const Index bidder = by_node_.column[edge];
        const double price = edges_[edge].price;
        double amount = std::min(surplus_[node], room(edge));
        ++pushes;
        if (price == 0 || left_[bidder] > 0 || holders_[bidder].empty()) {
            const bool spends = price > 0 && amount * price >= left_[bidder];
            if (spends) amount = std::min(amount, left_[bidder] / price);
            left_[bidder] = spends ? 0.0 : left_[bidder] - amount * price;
            add(edge, node, amount, choice.second);
            surplus_[node] -= amount;
            // What is too little to hold any flow can only be priced away.
            if (spends && holders_[bidder].empty())
                budget_price[bidder] = limit(edge, choice.second);
            break;
        }
        Choice onward;
        if (!find_back_edge(bidder, onward)) {
            forget_path();
            const double margin = edges_[edge].profit - price * budget_price[bidder];
            if (margin <= choice.second) choice = preferred(node);
            continue;
        }
        const Offset back = holders_[bidder].front().edge;
        const Index next = holders_[bidder].front().node;
        const double gain = price / edges_[back].price;
        const bool empties = amount * gain >= flow_[back];
        if (empties) amount = std::min(amount, flow_[back] / gain);
        const double freed = empties ? flow_[back] : amount * gain;
        take(bidder, freed);
        add(edge, node, amount, choice.second);
        surplus_[node] -= amount;
        surplus_[next] += freed;
        if (empties || edges_[edge].profit < 0 || next == node) {
            activate(next);
            break;
        }
        place_on_path_[node] = count(path_);
        path_.push_back({node, edge, back});
        node = next;
        if (onward.edge >= 0 && place_on_path_[node] != kNone) {
            cancel_cycle(place_on_path_[node]);
            break;
        }
        if (surplus_[node] <= kRounding * problem_.supply[node]) break;
        choice = onward;
        choice.second = std::max(onward.second,
                                 edges_[back].profit - edges_[back].price * budget_price[bidder]);
    }
    forget_path();
    if (surplus_[node] > 0 && preferred(node).edge >= 0) activate(node);
}

void Auction::cancel_cycle(Index first) {
    ++cycles;
    const View<Hop> cycle = View<Hop>(path_).subspan(first);
    const auto gain = [&](const Hop& hop) {
        return edges_[hop.forward].price / edges_[hop.back].price;
    };
    double total = 1, most = kInfinity;  // the gain so far, and the most that may enter the cycle
    Offset tightest = -1;
    for (const Hop& hop : cycle) {
        if (room(hop.forward) / total < most)
            most = room(hop.forward) / total, tightest = hop.forward;
        total *= gain(hop);
        if (flow_[hop.back] / total < most) most = flow_[hop.back] / total, tightest = hop.back;
    }
    if (!(total > 1 / kLargestGain && total < kLargestGain)) return;
    double& surplus = surplus_[cycle[0].node];
    const bool drains = total < 1 && surplus / (1 - total) < most;
    if (drains) most = surplus / (1 - total), tightest = -1;
    double amount = most;
    for (const Hop& hop : cycle) {
        const double freed = amount * gain(hop);
        take(by_node_.column[hop.back], hop.back == tightest ? flow_[hop.back] : freed);
        add(hop.forward, hop.node, hop.forward == tightest ? room(hop.forward) : amount, 0.0);
        amount = freed;
    }
    surplus = drains ? 0.0 : std::max(surplus + (amount - most), 0.0);
}

bool Auction::run(Offset work) {
    for (const Offset end = scanned + work;
         !active_.empty() && scanned < end && !control_.stopped();) {
        follow(active_.pop());
    }
    if constexpr (kChecked) check_feasible();
    return active_.empty();
}

// The running surpluses and budgets agree with the flow, and the flow keeps its bounds.
void Auction::check_feasible() const {
    const Graph graph = by_node_.view();
    std::vector<double> spent(left_.size());
    for (Index n = 0; n < graph.rows(); ++n) {
        double sold = 0;
        for (Offset e = graph.start[n]; e < graph.start[n + 1]; ++e) {
            BALLOC_CHECK(flow_[e] >= 0 && room(e) >= 0);
            sold += flow_[e];
            spent[graph.column[e]] += edges_[e].price * flow_[e];
        }
        BALLOC_CHECK(std::abs(sold + surplus_[n] - problem_.supply[n]) <=
                     kCheckedDrift * problem_.supply[n]);
    }
    for (Index b = 0; b < count(spent); ++b) {
        BALLOC_CHECK(budget_price[b] >= floor_[b]);
        BALLOC_CHECK(spent[b] + left_[b] <= problem_.budget[b] * (1 + kCheckedDrift));
    }
}

Auction::Proof Auction::measure(std::vector<double>& supply_price) const {
    const Graph graph = by_node_.view();
    std::vector<Proof> parts(graph.rows());
    supply_price.resize(graph.rows());
    for_rows(graph, control_, [&](Index first, Index end) {
        for (Index n = first; n < end; ++n) {
            double best = 0, value = 0, above = 0;
            for (Offset e = graph.start[n]; e < graph.start[n + 1]; ++e) {
                best = std::max(best,
                                edges_[e].profit - edges_[e].price * budget_price[graph.column[e]]);
                value += std::abs(edges_[e].profit) * flow_[e];
            }
            for (Offset e = graph.start[n]; e < graph.start[n + 1] && !capacity_.empty(); ++e) {
                const double margin =
                    -edges_[e].profit - edges_[e].price * budget_price[graph.column[e]];
                if (margin > best) above += (margin - best) * capacity_[e];
            }
            supply_price[n] = best;
            parts[n] = {value, best * problem_.supply[n] + above};
        }
    });
    Proof proof{0, 0, 0};
    for (const Proof& part : parts) proof.value += part.value, proof.bound += part.bound;
    for (Index b = 0; b < count(left_); ++b) {
        if (budget_price[b] == 0) continue;
        proof.bound += budget_price[b] * problem_.budget[b];
        proof.unspent += budget_price[b] * left_[b];
    }
    return proof;
}

void Auction::write_amounts(std::span<double> amounts) const {
    std::vector<Offset> next = by_node_.start;
    for (Offset e = 0; e < problem_.graph.edges(); ++e)
        amounts[e] = flow_[next[problem_.graph.column[e]]++];
}

std::vector<double> Auction::lowered_prices(double steps) const {
    std::vector<double> lowered = budget_price;
    for (Index b = 0; b < count(lowered); ++b) {
        double earned = 0, spent = 0;
        for (const Holder& holder : holders_[b]) {
            earned += std::abs(edges_[holder.edge].profit) * flow_[holder.edge];
            spent += edges_[holder.edge].price * flow_[holder.edge];
        }
        lowered[b] = std::max(lowered[b] - steps * (spent > 0 ? earned / spent : lowered[b]), 0.0);
    }
    return lowered;
}

}  // namespace balloc
