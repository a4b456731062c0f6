// The second method of BipartiteFlow::augment(): push-relabel (Goldberg and Tarjan, 1988), with
// pushes over two edges at once (Ahuja, Orlin, Stein and Tarjan, 1994).
//
// A contract's excess is its unmet demand. It pushes by taking a node's room, or the share of
// another contract, which then has the excess: so the flow is valid at every step. Heights are
// lower bounds on the number of such displacements that lead to a sink. Sweeps go from high to low,
// and excesses that meet travel on as one.
//
// The first round sends excess to the nodes with room. The second returns what is stranded to the
// contracts that it came from, so that none ends with less than it had.
#include <algorithm>
#include <numeric>
#include <queue>

#include "solvers/maxflow/bipartite_flow.hpp"

namespace balloc {

// Works on all that the unmet contracts reach, and knows a contract by its place in that list.
class BipartiteFlow::Preflow {
  public:
    Preflow(BipartiteFlow& flow, Control& control)
        : flow_(flow),
          control_(control),
          members_(flow.reached_.contracts),
          place_(flow.contracts()),
          height_(members_.size()),
          node_height_(flow.nodes()),
          excess_(members_.size()),
          allowed_(members_.size()),
          queued_(members_.size()),
          unreachable_(count(members_) + 1) {
        OwnedGraph rows;
        rows.columns = flow.nodes();
        for (Index k = 0; k < count(members_); ++k) {
            const View<Index> row = flow.row(members_[k]);
            place_[members_[k]] = k;
            rows.column.insert(rows.column.end(), row.begin(), row.end());
            rows.end_row();
            if (flow.unmet(members_[k]) <= 0) continue;
            // A demand far beyond its audience would swallow the digits of what it gains.
            const double audience =
                sum_of(count(row), [&](Index e) { return flow.supply_[row[e]]; });
            excess_[k] = std::min(flow.unmet(members_[k]), 2 * audience);
        }
        first_excess_ = excess_;
        users_ = transpose(rows.view(), control);
    }
    Preflow(const Preflow&) = delete;
    Preflow& operator=(const Preflow&) = delete;

    ~Preflow() {
        for (Index k = 0; k < count(members_); ++k) {
            const double gained = first_excess_[k] - excess_[k];
            double& unmet = flow_.unmet_[members_[k]];
            unmet = unmet == first_excess_[k] ? excess_[k] : unmet - gained;
            flow_.delivered_[members_[k]] += gained;
        }
    }

    void run() {
        settle();
        allowed_ = first_excess_;
        settle();
    }

  private:
    using Queue = std::priority_queue<std::pair<Index, Index>>;  // (height, place)

    [[nodiscard]] bool active(Index k) const {
        return excess_[k] > allowed_[k] && height_[k] < unreachable_;
    }

    // Moves excess until whatever is above allowed_ can reach no sink.
    void settle() {
        const Offset period = users_.view().edges() + 8 * Offset{unreachable_};
        for (measure_heights(); !next_.empty();) {
            std::swap(now_, next_);
            while (!now_.empty()) {
                const auto [level, k] = now_.top();
                now_.pop();
                queued_[k] = false;
                discharge(k, level);
            }
            if (work_ > period) measure_heights();
        }
    }

    // The nodes at which each contract has a share.
    [[nodiscard]] OwnedGraph holdings() const {
        OwnedGraph held;
        held.columns = count(members_);
        for (const Index n : flow_.reached_.nodes) {
            for (const Share& share : flow_.shares(n)) {
                if (share.amount > 0) held.column.push_back(place_[share.contract]);
            }
            held.end_row();
        }
        return transpose(held.view(), control_);
    }

    // Makes the heights exact, by a search backwards from the sinks, and refills the queue.
    void measure_heights() {
        const OwnedGraph held = holdings();
        const std::vector<Index>& nodes = flow_.reached_.nodes;
        std::vector<Index> found;
        const auto reach_users = [&](Index n, Index height) {
            node_height_[n] = height;
            for (const Index k : users_.view().row(n)) {
                if (height_[k] < unreachable_) continue;
                height_[k] = height;
                found.push_back(k);
            }
            control_.tick(users_.view().degree(n));
        };
        for (Index k = 0; k < count(members_); ++k) {
            height_[k] = excess_[k] < allowed_[k] ? 0 : unreachable_;
            if (height_[k] == 0) found.push_back(k);
            flow_.next_edge_[members_[k]] = 0;
        }
        for (const Index n : nodes) {
            node_height_[n] = unreachable_;
            flow_.next_share_[n] = 0;
            if (flow_.room(n) > 0) reach_users(n, 0);
        }
        for (Index at = 0; at < count(found); ++at) {
            for (const Index place : held.view().row(found[at])) {
                if (node_height_[nodes[place]] < unreachable_) continue;
                reach_users(nodes[place], height_[found[at]] + 1);
            }
        }
        next_ = {};
        for (Index k = 0; k < count(members_); ++k) {
            queued_[k] = active(k);
            if (queued_[k]) next_.emplace(height_[k], k);
        }
        work_ = 0;
    }

    // Pushes all of a contract's excess, or as much as one rise in its height allows.
    void discharge(Index k, Index level) {
        const View<Index> row = flow_.row(members_[k]);
        Index& edge = flow_.next_edge_[members_[k]];
        const Offset before = work_;
        for (int pass = 0; pass < 2 && active(k); ++pass) {
            for (; edge < count(row); ++edge, ++work_) {
                if (node_height_[row[edge]] <= height_[k]) take_from(row[edge], k, level);
                if (!active(k)) break;
            }
            if (edge < count(row)) break;
            height_[k] = unreachable_;
            for (const Index n : row) height_[k] = std::min(height_[k], node_height_[n]);
            edge = 0;
            work_ += count(row);
        }
        enqueue(k, level);
        control_.tick(work_ - before);
    }

    // Leaves the contract without excess, or else the node higher than it was.
    void take_from(Index n, Index k, Index level) {
        const auto take = [&](double& stock) {
            const double wanted = excess_[k] - allowed_[k], amount = std::min(wanted, stock);
            stock -= amount;
            excess_[k] = amount == wanted ? allowed_[k] : excess_[k] - amount;
            flow_.send(members_[k], n, amount);
            work_ += 8;
            return amount;
        };
        if (flow_.room(n) > 0) take(flow_.room_[n]);
        for (Index& at = flow_.next_share_[n]; active(k) && at < count(flow_.list(n));) {
            Share& share = flow_.list(n)[at];
            const Index other = place_[share.contract];
            if (share.amount > 0 && height_[other] < node_height_[n]) {
                excess_[other] += take(share.amount);
                enqueue(other, level);
            } else {
                ++at;
            }
        }
        if (!active(k)) return;
        Index lowest = unreachable_ - 1;
        for (const Share& share : flow_.shares(n)) {
            if (share.amount > 0) lowest = std::min(lowest, height_[place_[share.contract]]);
        }
        node_height_[n] = lowest + 1;
        flow_.next_share_[n] = 0;
        work_ += 2 * count(flow_.shares(n));
    }

    // A contract that the sweep has passed waits for the next one.
    void enqueue(Index k, Index level) {
        if (queued_[k] || !active(k)) return;
        queued_[k] = true;
        (height_[k] < level ? now_ : next_).emplace(height_[k], k);
    }

    BipartiteFlow& flow_;
    Control& control_;
    const std::vector<Index>& members_;
    OwnedGraph users_;  // the contracts that may use each node
    std::vector<Index> place_, height_, node_height_;
    std::vector<double> excess_, first_excess_, allowed_;
    std::vector<bool> queued_;
    Queue now_, next_;
    Index unreachable_;
    Offset work_ = 0;  // since the heights were measured
};

void BipartiteFlow::push_and_relabel(Control& control) { Preflow(*this, control).run(); }

}  // namespace balloc
