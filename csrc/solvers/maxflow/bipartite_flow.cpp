#include "solvers/maxflow/bipartite_flow.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numeric>

#include "core/check.hpp"

namespace balloc {
namespace {

// Dinic's method may do the work of this many of its widest searches.
constexpr Offset kPatience = 16;
// A search may end once it has seen this many times the room that is wanted.
constexpr double kAmple = 16;

// Rises with the degree, by four steps for each doubling.
int degree_class(std::size_t degree) {
    const int dropped = std::max(static_cast<int>(std::bit_width(degree)) - 3, 0);
    return 4 * dropped + static_cast<int>(degree >> dropped);
}

}  // namespace

BipartiteFlow::BipartiteFlow(const Graph& graph, View<double> demand, View<double> supply)
    : row_(demand.size()),
      demand_(demand.begin(), demand.end()),
      delivered_(demand.size()),
      unmet_(demand_),
      supply_(supply.begin(), supply.end()),
      room_(supply_),
      list_(supply.size()),
      contract_depth_(demand.size(), kNone),
      node_depth_(supply.size(), kNone),
      next_edge_(demand.size()),
      next_share_(supply.size()) {
    for (Index c = 0; c < graph.rows(); ++c) row_[c] = graph.row(c);
    pool_.reserve(3 * (demand.size() + supply.size()));
}

Index BipartiteFlow::add_contract(View<Index> nodes, double demand) {
    row_.push_back(nodes);
    demand_.push_back(demand);
    delivered_.push_back(0);
    unmet_.push_back(demand);
    contract_depth_.push_back(kNone);
    next_edge_.push_back(0);
    return contracts() - 1;
}

// Returns the amount that the contract must give back.
double BipartiteFlow::change_demand(Index contract, double demand) {
    const double before = std::exchange(demand_[contract], demand);
    if (demand > before) unmet_[contract] += demand - before;
    if (demand >= before) return 0;
    // The old demand may have been so large that unmet_ kept no digit of the flow.
    const double had = unmet_[contract] > 0 ? delivered_[contract] : before;
    unmet_[contract] = std::max(demand - had, 0.0);
    delivered_[contract] = std::min(had, demand);
    return demand > 0 ? std::max(had - demand, 0.0) : kInfinity;
}

void BipartiteFlow::take_back(Share& share, Index node, double& surplus) {
    const double taken = std::min(share.amount, surplus);
    share.amount -= taken;
    room_[node] = std::min(room_[node] + taken, supply_[node]);
    surplus -= taken;
}

void BipartiteFlow::set_demand(Index contract, double demand) {
    double surplus = change_demand(contract, demand);
    for (const Index n : row_[contract]) {
        if (surplus == 0) return;
        for (Share& share : list(n)) {
            if (share.contract == contract) take_back(share, n, surplus);
        }
    }
}

void BipartiteFlow::set_demands(View<double> demand) {
    std::vector<double> surplus(demand.size());
    for (Index c = 0; c < contracts(); ++c) surplus[c] = change_demand(c, demand[c]);
    for (Index n = 0; n < nodes(); ++n) {
        for (Share& share : list(n)) take_back(share, n, surplus[share.contract]);
    }
}

void BipartiteFlow::set_supply(Index node, double supply) {
    const double before = std::exchange(supply_[node], supply);
    if (supply > before) room_[node] += supply - before;
    if (supply >= before) return;
    double left = supply;
    for (Share& share : list(node)) {
        const double kept = std::min(share.amount, left), taken = share.amount - kept;
        share.amount = kept;
        left -= kept;
        unmet_[share.contract] = std::min(unmet_[share.contract] + taken, demand_[share.contract]);
        delivered_[share.contract] = std::max(delivered_[share.contract] - taken, 0.0);
    }
    room_[node] = left;
}

void BipartiteFlow::forgive() {
    for (Index c = 0; c < contracts(); ++c) {
        if (std::exchange(unmet_[c], 0.0) > 0) demand_[c] = delivered_[c];
    }
}

// Only the end of a long list is searched. The new share may land before next_share_, since neither
// method can use it until the node's label changes.
void BipartiteFlow::send(Index contract, Index node, double amount) {
    List& extent = list_[node];
    Share* unused = nullptr;
    for (Share& share : list(node).last(std::min(extent.size, 16))) {
        if (share.contract == contract) {
            share.amount += amount;
            return;
        }
        if (share.amount == 0) unused = &share;
    }
    if (unused == nullptr) {
        if (extent.size == extent.capacity) {
            const auto end = static_cast<Offset>(pool_.size());
            const Index capacity = std::max(2 * extent.size, 2);
            pool_.resize(end + capacity);
            std::ranges::copy(list(node), pool_.begin() + end);
            extent = {end, extent.size, capacity};
        }
        unused = &pool_[extent.begin + extent.size++];
    }
    *unused = {contract, amount};
}

// Lists the unmet contracts, those with the fewest nodes first.
void BipartiteFlow::find_sources() {
    std::array<Index, 128> place{};
    path_.clear();
    for (Index c = 0; c < contracts(); ++c) {
        if (unmet_[c] <= 0) continue;
        path_.push_back(c);
        ++place[degree_class(row_[c].size()) + 1];
    }
    std::partial_sum(place.begin(), place.end(), place.begin());
    sources_.resize(path_.size());
    for (const Index c : path_) sources_[place[degree_class(row_[c].size())]++] = c;
}

void BipartiteFlow::fill_greedily(Control& control) {
    for (const Index c : sources_) {
        for (const Index n : row_[c]) {
            if (room_[n] <= 0) continue;
            const double amount = std::min(unmet_[c], room_[n]);
            send(c, n, amount);
            room_[n] -= amount;
            delivered_[c] += amount;
            if ((unmet_[c] -= amount) == 0) break;
        }
        control.tick(count(row_[c]));
    }
}

// Searches breadth first, for everything or until it has seen ample room. Returns whether there is
// any room.
bool BipartiteFlow::label(Control& control, bool everything) {
    for (const Index c : reached_.contracts) contract_depth_[c] = kNone;
    for (const Index n : reached_.nodes) node_depth_[n] = kNone;
    reached_.contracts.clear();
    reached_.nodes.clear();
    const auto visit = [&](Index c, Index depth) {
        reached_.contracts.push_back(c);
        contract_depth_[c] = depth;
        next_edge_[c] = 0;
    };
    std::erase_if(sources_, [&](Index c) { return unmet_[c] <= 0; });
    double wanted = everything ? kInfinity : 0, found = 0;
    for (const Index c : sources_) {
        wanted += unmet_[c];
        visit(c, 0);
    }
    Index last_depth = 0;
    Offset work = 0;
    for (Index at = 0; at < count(reached_.contracts); ++at) {
        const Index c = reached_.contracts[at], depth = contract_depth_[c];
        if (depth > last_depth && found > kAmple * wanted && work > work_ / 4) break;
        last_depth = depth;
        for (const Index n : row_[c]) {
            if (node_depth_[n] != kNone) continue;
            reached_.nodes.push_back(n);
            node_depth_[n] = depth;
            next_share_[n] = 0;
            found += room_[n];
            const std::span<Share> all = list(n);
            Index kept = 0;
            for (const Share share : all) {
                if (share.amount <= 0) continue;
                all[kept++] = share;
                if (contract_depth_[share.contract] == kNone) visit(share.contract, depth + 1);
            }
            list_[n].size = kept;
            work += kept;
        }
        work += count(row_[c]) + 1;
        control.tick(count(row_[c]));
    }
    work_ += work;
    patience_ = std::max(patience_, kPatience * work);
    return found > 0;
}

// Moves as much as possible along path_, whose last contract points at a node with room.
void BipartiteFlow::push_along_path() {
    const auto node_at = [&](Index step) { return row_[path_[step]][next_edge_[path_[step]]]; };
    const auto share_at = [&](Index step) -> double& {
        return list(node_at(step))[next_share_[node_at(step)]].amount;
    };
    const Index last = count(path_) - 1;
    double amount = std::min(unmet_[path_[0]], room_[node_at(last)]);
    for (Index step = 0; step < last; ++step) amount = std::min(amount, share_at(step));

    unmet_[path_[0]] -= amount;
    delivered_[path_[0]] += amount;
    room_[node_at(last)] -= amount;
    Index intact = last;
    for (Index step = last; step >= 0; --step) {
        if (step < last && (share_at(step) -= amount) == 0) intact = step;
        send(path_[step], node_at(step), amount);
    }
    path_.resize(intact + 1);
}

void BipartiteFlow::drain(Index source, Control& control) {
    path_.assign(1, source);
    while (!path_.empty() && unmet_[source] > 0 && work_ <= patience_) {
        const Index c = path_.back(), depth = contract_depth_[c];
        const View<Index> nodes = row_[c];
        Index edge = next_edge_[c];
        while (edge < count(nodes) && node_depth_[nodes[edge]] != depth) ++edge;
        control.tick(edge - std::exchange(next_edge_[c], edge));
        if (edge == count(nodes)) {
            contract_depth_[c] = kNone;  // a dead end for the rest of the phase
            path_.pop_back();
            continue;
        }
        const Index n = nodes[edge];
        if (room_[n] > 0) {
            work_ += count(path_);
            control.tick(count(path_));
            push_along_path();
            continue;
        }
        const View<Share> held = shares(n);
        Index& at = next_share_[n];
        while (at < count(held) &&
               (held[at].amount <= 0 || contract_depth_[held[at].contract] != depth + 1)) {
            ++at;
        }
        if (at < count(held)) {
            path_.push_back(held[at].contract);
        } else {
            node_depth_[n] = kNone;
        }
    }
}

void BipartiteFlow::augment(Control& control) {
    find_sources();
    fill_greedily(control);
    work_ = patience_ = 0;
    while (label(control, false)) {
        for (const Index c : sources_) drain(c, control);
        if (work_ > patience_) {
            if (label(control, true)) push_and_relabel(control);
            break;
        }
    }
    if constexpr (kChecked) check_amounts();
}

// No amount is negative, and each node's shares and room add up to its supply.
void BipartiteFlow::check_amounts() const {
    for (const double unmet : unmet_) BALLOC_CHECK(unmet >= 0);
    for (Index n = 0; n < nodes(); ++n) {
        double total = room_[n];
        BALLOC_CHECK(total >= 0);
        for (const Share& share : shares(n)) {
            BALLOC_CHECK(share.amount >= 0);
            total += share.amount;
        }
        BALLOC_CHECK(total == kInfinity ||
                     std::abs(total - supply_[n]) <= kCheckedRounding * supply_[n]);
    }
}

BipartiteFlow::Cut BipartiteFlow::cut(Control& control) {
    find_sources();
    label(control, true);
    Cut result = reached_;
    std::ranges::sort(result.contracts);
    std::ranges::sort(result.nodes);
    return result;
}

}  // namespace balloc
