// Maximum flow from contracts to slots, where a contract's row is runs of slots and frequency caps
// may limit its edges. It is kept between changes, as maxflow/bipartite_flow.hpp is.
//
// Only the edges that carry flow are stored, in a list per slot. Without caps they are about as
// many as the slots. augment() is Dinic's method (1970): a phase labels what the unmet contracts
// reach, and sends a blocking flow to the slots with room. The slots that a search may still use
// are sets of bits, so a run is passed over 64 slots at a time.
//
// Each step empties its bottleneck exactly, so rounding cannot keep it from ending, and whole
// numbers below 2^53 stay whole. A demand may be infinite.
#pragma once

#include "solvers/spans/span_graph.hpp"

namespace balloc {

class SpanFlow {
  public:
    struct Share {
        Index contract, next;  // `next` is the slot's next share, or kNone
        double amount;
    };
    // The unmet contracts and all that they reach, which is the smallest side of a minimum cut.
    // They fill these slots, and are at their caps on all their others.
    struct Cut {
        std::vector<Index> contracts, slots;
    };

    // Starts with no flow. `supply` and `users` are by slot, and without caps both `frequency_cap`
    // and `users` may be empty. Copies are independent, and share only the rows.
    SpanFlow(std::shared_ptr<const RunsByContract> rows, View<double> demand,
             std::vector<double> supply, View<double> frequency_cap, std::vector<double> users);

    // Adds a contract without demand or slots, and returns its position.
    Index add_contract();
    // The contract must have no demand, and a finite cap needs users. `slots` may have any order.
    void set_row(Index contract, std::vector<Index> slots, double frequency_cap);
    // These take back any flow that the new limit has no place for.
    void set_demand(Index contract, double demand);
    void set_demands(View<double> demand);
    void set_supply(Index slot, double supply);
    // Lowers every demand to what the contract gets now.
    void forgive();

    // Makes the flow maximal, whatever the time limit. No contract and no slot ends with less than
    // it had, up to rounding. An interrupt leaves a valid flow.
    void augment(Control& control);
    [[nodiscard]] Cut cut(Control& control);

    [[nodiscard]] Index contracts() const { return count(accounts_); }
    [[nodiscard]] Index slots() const { return count(room_); }
    [[nodiscard]] double delivered(Index contract) const { return accounts_[contract].delivered; }
    [[nodiscard]] double unmet(Index contract) const { return accounts_[contract].unmet; }
    [[nodiscard]] double room(Index slot) const { return room_[slot]; }
    // Calls action(contract, amount) for each positive amount in a slot.
    template <class Action>
    void for_shares(Index slot, Action action) const {
        for (Index k = head_[slot]; k != kNone; k = pool_[k].next) {
            if (pool_[k].amount > 0) action(pool_[k].contract, pool_[k].amount);
        }
    }

  private:
    class Phase;
    class SlotSet;
    struct Account {
        View<Run> row;
        std::shared_ptr<const std::vector<Run>> own_row;  // if it was set later
        double cap, demand, delivered, unmet;
    };

    [[nodiscard]] double limit(Index contract, Index slot) const {
        const double cap = accounts_[contract].cap;
        return cap == kInfinity ? kInfinity : cap * users_[slot];
    }
    // What the edge may still take.
    [[nodiscard]] double spare(Index contract, Index slot) const;
    void send(Index contract, Index slot, double amount);
    // Returns what the contract now has too much.
    double change_demand(Index contract, double demand);
    void take_back(Share& share, Index slot, double& surplus);
    void check_amounts() const;

    std::shared_ptr<const RunsByContract> rows_;
    std::vector<Account> accounts_;
    std::vector<double> supply_, users_, room_;
    std::vector<Index> head_;
    std::vector<Share> pool_;  // a slot has at most one share of a contract, and reuses empty ones
};

}  // namespace balloc
