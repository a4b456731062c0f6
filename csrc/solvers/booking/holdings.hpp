// One period of a forecast: what each contract may take of its nodes, and what it holds of them.
//
// All periods have the same nodes, so a contract's row is shared by the periods of its flight and
// no edge is ever listed. Only the edges that carry flow are stored, in a linked list for each
// node.
#pragma once

#include <algorithm>

#include "core/control.hpp"
#include "core/types.hpp"

namespace balloc {

// A contract may take of node n at most share * base[n], and at most frequency * users[n].
struct Claim {
    View<Index> nodes;
    const double* base = nullptr;
    const double* users = nullptr;  // null without a frequency cap
    double share = 1;
    double frequency = kInfinity;
    bool is_limited = false;  // otherwise only a node's supply limits it

    [[nodiscard]] double limit(Index node) const {
        const double most = share * base[node];
        return users == nullptr ? most : std::min(most, frequency * users[node]);
    }
};

class Holdings {
  public:
    struct Share {
        double amount;
        Index contract;
        Index next;  // in the node's list, or kNone
    };

    explicit Holdings(View<double> supply);

    [[nodiscard]] Index nodes() const { return count(room_); }
    [[nodiscard]] double& room(Index node) { return room_[node]; }
    [[nodiscard]] Index first(Index node) const { return first_[node]; }
    [[nodiscard]] Share& share(Index entry) { return pool_[entry]; }

    // What a limited contract holds of a node. It has at most one entry there.
    [[nodiscard]] double held(Index contract, Index node) const;
    // Adds to a contract's entry, but does not take the amount from the node's room. A new entry
    // goes to the front of the list.
    void add(Index contract, Index node, double amount, bool is_limited);
    // Drops a node's empty entries, and calls visit(contract) for the others.
    template <class Visit>
    void visit_holders(Index node, Visit visit) {
        for (Index* link = &first_[node]; *link != kNone;) {
            Share& entry = pool_[*link];
            if (entry.amount > 0) {
                visit(entry.contract);
                link = &entry.next;
            } else {
                free_ = std::exchange(*link, std::exchange(entry.next, free_));
            }
        }
    }
    // Gives back what each contract holds beyond its entry in `most`.
    void keep(View<double> most);
    // Checks that nothing is negative, and that each node's shares and room add up to its supply.
    void check(View<double> supply) const;

  private:
    std::vector<double> room_;
    std::vector<Index> first_;
    std::vector<Share> pool_;
    Index free_ = kNone;  // the list of unused entries
};

// For each contract, how much of its amount comes from the share part[n] of each node n, if every
// contract takes as even a share of its nodes as the others allow. The shares come from iterative
// proportional fitting, which a large period cuts short after a few rounds.
[[nodiscard]] std::vector<double> even_takings(View<Claim> claims, View<double> supply,
                                               View<double> amounts, View<double> part,
                                               Control& control);

}  // namespace balloc
