#include "solvers/spans/span_flow.hpp"

#include <array>
#include <bit>
#include <cmath>
#include <stdexcept>

#include "core/check.hpp"

namespace balloc {

class SpanFlow::SlotSet {
  public:
    SlotSet(Index slots, bool full) : words_(slots / kBits + 1, full ? ~std::uint64_t{0} : 0) {}

    void insert(Index slot) { words_[slot / kBits] |= bit(slot); }
    void erase(Index slot) { words_[slot / kBits] &= ~bit(slot); }

    // The first member from `slot` on, or some number of at least `end` if none is before that.
    [[nodiscard]] Index next(Index slot, Index end) const {
        Index word = slot / kBits;
        std::uint64_t bits = words_[word] & ~(bit(slot) - 1);
        for (const Index last = end / kBits; bits == 0; bits = words_[++word]) {
            if (word >= last) return end;
        }
        return word * kBits + std::countr_zero(bits);
    }

  private:
    static constexpr Index kBits = 64;
    static std::uint64_t bit(Index slot) { return std::uint64_t{1} << (slot & (kBits - 1)); }

    std::vector<std::uint64_t> words_;
};

// A slot has the depth of the contract that first reached it.
class SpanFlow::Phase {
  public:
    Phase(SpanFlow& flow, Control& control)
        : flow_(flow), control_(control), cursor_(flow.contracts()) {}

    // Gives the unmet contracts what room there is in their own slots, the narrowest first.
    void fill_greedily() {
        std::vector<std::pair<Offset, Index>> by_size;
        for (const Index c : unmet_contracts()) {
            Offset size = 0;
            for (const Run& run : flow_.accounts_[c].row) size += run.end - run.first;
            by_size.emplace_back(size, c);
        }
        std::ranges::sort(by_size);
        SlotSet open(flow_.slots(), true);
        for (const auto& [size, c] : by_size) {
            Account& account = flow_.accounts_[c];
            for (const auto [first, end] : account.row) {
                for (Index n = open.next(first, end); n < end && account.unmet > 0;
                     n = open.next(n + 1, end)) {
                    const double amount =
                        std::min({account.unmet, flow_.room_[n], flow_.spare(c, n)});
                    if (amount > 0) deliver(c, n, amount), flow_.send(c, n, amount);
                    if (flow_.room_[n] == 0) open.erase(n);
                }
                if (account.unmet == 0) break;
            }
            control_.tick(size);
        }
    }

    // Returns whether a slot with room was reached. Unless `everything` is wanted, it stops at the
    // depth at which there is room enough for all that is unmet.
    bool label(bool everything) {
        constexpr double kAmple = 2;  // not all of the room can be reached by enough flow
        reached_ = unmet_contracts();
        sources_ = count(reached_);
        double wanted = 0, room = 0;
        for (const Index c : reached_) cursor_[c].depth = 0, wanted += flow_.accounts_[c].unmet;
        depth_.assign(flow_.slots(), kNone);
        SlotSet unseen(flow_.slots(), true);
        for (Index k = 0, layer = 0; k < count(reached_); ++k) {
            const Index c = reached_[k], depth = cursor_[c].depth;
            if (depth > std::exchange(layer, depth) && !everything && room >= kAmple * wanted)
                break;
            if (depth >= count(alive_) && count(alive_) < kSets)
                alive_.emplace_back(flow_.slots(), false);
            for (const auto [first, end] : flow_.accounts_[c].row) {
                for (Index n = unseen.next(first, end); n < end; n = unseen.next(n + 1, end)) {
                    if (flow_.spare(c, n) <= 0) continue;
                    unseen.erase(n), alive_[depth % kSets].insert(n);
                    depth_[n] = depth, room += flow_.room_[n];
                    if (count(reached_) == flow_.contracts()) continue;
                    flow_.for_shares(n, [&](Index holder, double) {
                        if (cursor_[holder].depth != kNone) return;
                        cursor_[holder].depth = depth + 1;
                        reached_.push_back(holder);
                    });
                }
            }
            control_.tick(count(flow_.accounts_[c].row));
        }
        return room > 0;
    }

    void send_blocking_flow() {
        for (Index k = 0; k < sources_; ++k) drain(reached_[k]);
    }

    [[nodiscard]] Cut cut() {
        Cut found{std::move(reached_), {}};
        std::ranges::sort(found.contracts);
        for (Index n = 0; n < flow_.slots(); ++n) {
            if (depth_[n] != kNone) found.slots.push_back(n);
        }
        return found;
    }

  private:
    // Where a contract's search stands. A dead end has no depth.
    struct Cursor {
        Index depth = kNone, run = 0, slot = 0;
        Index share = kNone;  // on the path: the share of `slot` that the next contract gives up
    };
    // Depths share so many sets of slots in turn, which bounds the memory of a deep search.
    static constexpr Index kSets = 8;

    [[nodiscard]] std::vector<Index> unmet_contracts() const {
        std::vector<Index> unmet;
        for (Index c = 0; c < flow_.contracts(); ++c) {
            if (flow_.unmet(c) > 0) unmet.push_back(c);
        }
        return unmet;
    }

    void deliver(Index source, Index slot, double amount) {
        flow_.accounts_[source].unmet -= amount, flow_.accounts_[source].delivered += amount;
        flow_.room_[slot] -= amount;
    }

    // Moves a contract's cursor to a slot of its depth that it can take more of.
    bool advance(Index c) {
        Cursor& at = cursor_[c];
        const View<Run> row = flow_.accounts_[c].row;
        if (at.depth % kSets >= count(alive_)) return false;
        const SlotSet& alive = alive_[at.depth % kSets];
        for (; at.run < count(row); ++at.run) {
            const auto [first, end] = row[at.run];
            for (Index n = alive.next(std::max(at.slot, first), end); n < end;
                 n = alive.next(n + 1, end)) {
                if (depth_[n] != at.depth || flow_.spare(c, n) <= 0) continue;
                at.slot = n;
                return true;
            }
        }
        return false;
    }

    void drain(Index source) {
        for (path_.assign(1, source); !path_.empty() && flow_.unmet(source) > 0;) {
            control_.tick();
            const Index c = path_.back();
            Cursor& at = cursor_[c];
            if (!advance(c)) {
                at.depth = kNone;
                path_.pop_back();
            } else if (flow_.room_[at.slot] > 0) {
                push_along_path();
            } else if (at.share = deeper_share(at.slot, at.depth); at.share != kNone) {
                path_.push_back(flow_.pool_[at.share].contract);
            } else {
                alive_[at.depth % kSets].erase(at.slot);
            }
        }
    }

    [[nodiscard]] Index deeper_share(Index slot, Index depth) const {
        Index k = flow_.head_[slot];
        const auto leads_on = [&](const Share& share) {
            return share.amount > 0 && cursor_[share.contract].depth == depth + 1;
        };
        while (k != kNone && !leads_on(flow_.pool_[k])) k = flow_.pool_[k].next;
        return k;
    }

    // Then shortens the path to the first contract whose step is used up.
    void push_along_path() {
        const Index last = count(path_) - 1, sink = cursor_[path_[last]].slot;
        const auto step_limit = [&](Index k) {
            const Cursor& at = cursor_[path_[k]];
            const double held = k < last ? flow_.pool_[at.share].amount : flow_.room_[sink];
            return std::min(held, flow_.spare(path_[k], at.slot));
        };
        double amount = flow_.unmet(path_[0]);
        Index kept = last;
        for (Index k = last; k >= 0; --k) {
            if (const double most = step_limit(k); most <= amount) amount = most, kept = k;
        }
        deliver(path_[0], sink, amount);
        for (Index k = 0; k <= last; ++k) {
            const Cursor& at = cursor_[path_[k]];
            if (k < last) flow_.pool_[at.share].amount -= amount;
            flow_.send(path_[k], at.slot, amount);
        }
        path_.resize(kept + 1);
    }

    SpanFlow& flow_;
    Control& control_;
    std::vector<Cursor> cursor_;
    std::vector<Index> depth_, reached_, path_;
    Index sources_ = 0;
    std::vector<SlotSet> alive_;
};

SpanFlow::SpanFlow(std::shared_ptr<const RunsByContract> rows, View<double> demand,
                   std::vector<double> supply, View<double> frequency_cap,
                   std::vector<double> users)
    : rows_(std::move(rows)),
      supply_(std::move(supply)),
      users_(std::move(users)),
      room_(supply_),
      head_(supply_.size(), kNone) {
    for (Index c = 0; c < count(demand); ++c) {
        const double cap = frequency_cap.empty() ? kInfinity : frequency_cap[c];
        accounts_.push_back({rows_->of(c), nullptr, cap, demand[c], 0.0, demand[c]});
    }
}

Index SpanFlow::add_contract() {
    accounts_.push_back({{}, nullptr, kInfinity, 0.0, 0.0, 0.0});
    return contracts() - 1;
}

void SpanFlow::set_row(Index contract, std::vector<Index> slots, double frequency_cap) {
    Account& account = accounts_[contract];
    if (account.demand != 0) throw std::invalid_argument("a contract with a demand keeps its row");
    if (frequency_cap < kInfinity && users_.size() != room_.size())
        throw std::invalid_argument("a frequency cap needs users");
    if (!std::ranges::is_sorted(slots)) std::ranges::sort(slots);
    auto runs = std::make_shared<std::vector<Run>>();
    for (const Index n : slots) {
        if (runs->empty() || runs->back().end < n) runs->push_back({n, n});
        runs->back().end = n + 1;
    }
    account.row = *runs, account.own_row = std::move(runs), account.cap = frequency_cap;
}

double SpanFlow::spare(Index contract, Index slot) const {
    const double most = limit(contract, slot);
    for (Index k = most < kInfinity ? head_[slot] : kNone; k != kNone; k = pool_[k].next) {
        if (pool_[k].contract == contract) return most - pool_[k].amount;
    }
    return most;
}

void SpanFlow::send(Index contract, Index slot, double amount) {
    Index empty = kNone;
    for (Index k = head_[slot]; k != kNone; k = pool_[k].next) {
        Share& share = pool_[k];
        if (share.amount == 0) empty = k;
        if (share.contract != contract) continue;
        const double most = limit(contract, slot);
        share.amount = amount < most - share.amount ? share.amount + amount : most;
        return;
    }
    if (empty != kNone) {
        pool_[empty].contract = contract, pool_[empty].amount = amount;
        return;
    }
    if (pool_.size() == std::numeric_limits<Index>::max())
        throw std::overflow_error("the flow within these caps uses too many edges");
    pool_.push_back({contract, head_[slot], amount});
    head_[slot] = count(pool_) - 1;
}

double SpanFlow::change_demand(Index contract, double demand) {
    Account& account = accounts_[contract];
    if (demand == account.demand) return 0;
    account.demand = demand;
    account.unmet = std::max(demand - account.delivered, 0.0);
    // All of it goes back for no demand, whatever rounding has done to the total.
    const double surplus =
        demand == 0 && account.delivered > 0 ? kInfinity : account.delivered - demand;
    account.delivered = std::min(account.delivered, demand);
    return std::max(surplus, 0.0);
}

void SpanFlow::take_back(Share& share, Index slot, double& surplus) {
    const double amount = std::min(share.amount, surplus);
    share.amount -= amount, surplus -= amount, room_[slot] += amount;
}

void SpanFlow::set_demand(Index contract, double demand) {
    double surplus = change_demand(contract, demand);
    for (const auto [first, end] : accounts_[contract].row) {
        for (Index n = first; n < end && surplus > 0; ++n) {
            for (Index k = head_[n]; k != kNone; k = pool_[k].next) {
                if (pool_[k].contract == contract) take_back(pool_[k], n, surplus);
            }
        }
    }
}

void SpanFlow::set_demands(View<double> demand) {
    std::vector<double> surplus(accounts_.size());
    for (Index c = 0; c < contracts(); ++c) surplus[c] = change_demand(c, demand[c]);
    if (std::ranges::all_of(surplus, [](double amount) { return amount == 0; })) return;
    for (Index n = 0; n < slots(); ++n) {
        for (Index k = head_[n]; k != kNone; k = pool_[k].next)
            take_back(pool_[k], n, surplus[pool_[k].contract]);
    }
}

void SpanFlow::set_supply(Index slot, double supply) {
    room_[slot] += supply - std::exchange(supply_[slot], supply);
    for (Index k = head_[slot]; k != kNone && (room_[slot] < 0 || supply == 0); k = pool_[k].next) {
        Share& share = pool_[k];
        const double amount = supply == 0 ? share.amount : std::min(share.amount, -room_[slot]);
        share.amount -= amount, room_[slot] += amount;
        accounts_[share.contract].delivered -= amount, accounts_[share.contract].unmet += amount;
    }
    room_[slot] = std::clamp(room_[slot], 0.0, supply);
}

void SpanFlow::forgive() {
    for (Account& account : accounts_) {
        if (account.unmet > 0) account.demand = account.delivered, account.unmet = 0;
    }
}

void SpanFlow::augment(Control& control) {
    Phase(*this, control).fill_greedily();
    while (std::ranges::any_of(accounts_, [](const Account& one) { return one.unmet > 0; })) {
        Phase phase(*this, control);
        if (!phase.label(false)) break;
        phase.send_blocking_flow();
    }
    if constexpr (kChecked) check_amounts();
}

SpanFlow::Cut SpanFlow::cut(Control& control) {
    Phase phase(*this, control);
    phase.label(true);
    return phase.cut();
}

void SpanFlow::check_amounts() const {
    for (Index n = 0; n < slots(); ++n) {
        double load = room_[n];
        for_shares(n, [&](Index c, double amount) {
            BALLOC_CHECK(amount <= limit(c, n));
            load += amount;
        });
        BALLOC_CHECK(room_[n] >= 0 && std::abs(load - supply_[n]) <= kCheckedRounding * supply_[n]);
    }
}

}  // namespace balloc
