#include "solvers/booking/schedule_flow.hpp"

#include <numeric>

#include "core/check.hpp"

namespace balloc {
namespace {

// A search may end once it has seen this many times the room that is wanted.
constexpr double kAmpleRoom = 8;
// A limit counts as reached within this share, since a sum of amounts may miss it by rounding.
constexpr double kLimitRounding = 1e-13;
// Links have no length from the first of these phases to before the second.
constexpr int kNearPhases = 3, kLastFarPhase = 100;

class ScheduleFlow {
  public:
    ScheduleFlow(View<Period> periods, Links links, std::span<double> excess, Control& control)
        : periods_(periods),
          links_(links),
          excess_(excess),
          control_(control),
          contracts_(count(periods[0].claims)),
          nodes_(periods[0].holdings->nodes()),
          first_link_(excess.size() + 1),
          link_(links.head.size()),
          depth_(excess.size(), kNone),
          next_edge_(excess.size()),
          node_depth_(periods.size() * nodes_, kNone),
          next_entry_(node_depth_.size()) {
        for (const Index tail : links.head) ++first_link_[tail];
        std::partial_sum(first_link_.begin(), first_link_.end(), first_link_.begin());
        for (Index arc = count(link_) - 1; arc >= 0; --arc) {
            link_[--first_link_[links.head[arc ^ 1]]] = arc;
        }
    }

    std::vector<Index> run() {
        for (Index v = 0; v < count(excess_); ++v) {
            if (excess_[v] > 0) sources_.push_back(v);
        }
        std::ranges::stable_sort(sources_, {}, [&](Index v) { return at(v).claim.nodes.size(); });
        for (const Index source : sources_) fill_greedily(source);
        for (int phase = 0; label(); ++phase) {
            for (const Index source : sources_) {
                if (depth_[source] == 0) drain(source);
            }
            link_length_ = phase + 1 < kNearPhases || phase + 1 >= kLastFarPhase ? 1 : 0;
        }
        return reached_;
    }

  private:
    // A vertex's view of its period. Only a vertex that has nodes has holdings.
    struct Place {
        const Claim& claim;
        Holdings* holdings;
        Index contract, first_vertex;
        Offset first_node;

        // How much more the edge to a node can carry.
        [[nodiscard]] double open(Index node) const {
            if (!claim.is_limited) return kInfinity;
            const double limit = claim.limit(node), left = limit - holdings->held(contract, node);
            return left > kLimitRounding * limit ? left : 0;
        }
        void take(Index node, double amount) const {
            holdings->add(contract, node, amount, claim.is_limited);
        }
    };

    struct Step {
        Index vertex;
        double brought, left;
    };

    [[nodiscard]] Place at(Index vertex) const {
        static const Claim no_claim;
        const Index period = vertex / contracts_, contract = vertex % contracts_;
        if (period >= count(periods_)) return {no_claim, nullptr, kNone, kNone, 0};
        return {periods_[period].claims[contract], periods_[period].holdings, contract,
                vertex - contract, Offset{period} * nodes_};
    }

    void fill_greedily(Index source) {
        const Place place = at(source);
        for (const Index node : place.claim.nodes) {
            double& room = place.holdings->room(node);
            if (room <= 0) continue;
            const double amount = std::min({excess_[source], room, place.open(node)});
            if (amount <= 0) continue;
            place.take(node, amount);
            room -= amount;
            if ((excess_[source] -= amount) == 0) break;
        }
        control_.tick(count(place.claim.nodes));
    }

    void mark(Index vertex, Index depth) {
        if (depth_[vertex] != kNone) return;
        reached_.push_back(vertex);
        depth_[vertex] = depth;
        next_edge_[vertex] = 0;
    }

    void mark_linked(Index vertex, Index depth) {
        for (Index k = first_link_[vertex]; k < first_link_[vertex + 1]; ++k) {
            if (links_.residual[link_[k]] > 0) mark(links_.head[link_[k]], depth);
        }
    }

    // Labels a vertex, and all that is at no distance from it.
    void reach(Index vertex, Index depth) {
        Index k = count(reached_);
        mark(vertex, depth);
        for (; link_length_ == 0 && k < count(reached_); ++k) mark_linked(reached_[k], depth);
    }

    // Labels a vertex's neighbours, and returns the room that it found. A node has the depth of the
    // vertex that first reached it.
    double expand(Index vertex) {
        const Place place = at(vertex);
        const Index depth = depth_[vertex];
        Index* const node_depth = node_depth_.data() + place.first_node;
        double found = 0;
        for (const Index node : place.claim.nodes) {
            if (node_depth[node] != kNone || place.open(node) <= 0) continue;
            node_depth[node] = depth;
            reached_nodes_.push_back(place.first_node + node);
            found += place.holdings->room(node);
            place.holdings->visit_holders(
                node, [&](Index holder) { reach(place.first_vertex + holder, depth + 1); });
            next_entry_[place.first_node + node] = place.holdings->first(node);
        }
        mark_linked(vertex, depth + link_length_);
        control_.tick(count(place.claim.nodes));
        return found;
    }

    // Searches breadth first from all vertices with an excess. Returns whether there is any room.
    bool label() {
        for (const Index vertex : reached_) depth_[vertex] = kNone;
        for (const Offset node : reached_nodes_) node_depth_[node] = kNone;
        reached_.clear();
        reached_nodes_.clear();
        std::erase_if(sources_, [&](Index v) { return excess_[v] <= 0; });
        double wanted = 0, found = 0;
        for (const Index source : sources_) {
            wanted += excess_[source];
            reach(source, 0);
        }
        Index layer = 0;
        for (Index k = 0; k < count(reached_); ++k) {
            if (depth_[reached_[k]] > layer && found > kAmpleRoom * wanted) {
                // The last layer was not expanded, and so leads nowhere.
                for (; k < count(reached_); ++k) depth_[reached_[k]] = kNone;
                break;
            }
            layer = depth_[reached_[k]];
            found += expand(reached_[k]);
        }
        return found > 0;
    }

    // A vertex's edges are its nodes, and then its links. This moves its cursor to the first that
    // leads on, and returns the next vertex; or the vertex itself at a node with room; or kNone.
    Index advance(Index vertex, Index previous) {
        const Place place = at(vertex);
        const View<Index> row = place.claim.nodes;
        const Index depth = depth_[vertex];
        Index* const node_depth = node_depth_.data() + place.first_node;
        Index edge = next_edge_[vertex], next = kNone;
        for (; edge < count(row); ++edge) {
            const Index node = row[edge];
            if (node_depth[node] != depth || place.open(node) <= 0) continue;
            next = place.holdings->room(node) > 0 ? vertex : next_holder(place, node, depth + 1);
            if (next != kNone) break;
            node_depth[node] = kNone;
        }
        const Index first = first_link_[vertex] - count(row);
        while (next == kNone && first + edge < first_link_[vertex + 1]) {
            const Index arc = link_[first + edge];
            const Index head = links_.head[arc];
            if (links_.residual[arc] > 0 && depth_[head] == depth + link_length_ &&
                head != previous) {
                next = head;
            } else {
                ++edge;
            }
        }
        control_.tick(edge - std::exchange(next_edge_[vertex], edge));
        return next;
    }

    Index next_holder(const Place& place, Index node, Index depth) {
        for (Index& entry = next_entry_[place.first_node + node]; entry != kNone;) {
            const Holdings::Share& share = place.holdings->share(entry);
            const Index holder = place.first_vertex + share.contract;
            if (share.amount > 0 && depth_[holder] == depth) return holder;
            entry = share.next;
        }
        return kNone;
    }

    // Sends `amount` along the edge at a vertex's cursor, and returns what more that could carry.
    // The last edge of a path takes its node's room, and any other takes from the node's holder.
    double carry(Index vertex, bool is_last, double amount) {
        const Place place = at(vertex);
        const Index edge = next_edge_[vertex], degree = count(place.claim.nodes);
        if (edge >= degree) {
            const Index arc = link_[first_link_[vertex] + edge - degree];
            links_.residual[arc ^ 1] += amount;
            return links_.residual[arc] -= amount;
        }
        const Index node = place.claim.nodes[edge];
        if (amount > 0) place.take(node, amount);
        double& given = is_last
                            ? place.holdings->room(node)
                            : place.holdings->share(next_entry_[place.first_node + node]).amount;
        return std::min(given -= amount, place.open(node));
    }

    // A depth-first search that brings each vertex all that the path to it can carry. An edge is
    // updated once, when the search returns over it, however many small nodes lie beyond.
    void drain(Index source) {
        path_.assign(1, {source, excess_[source], excess_[source]});
        while (true) {
            Step& step = path_.back();
            const Index previous = path_.size() > 1 ? path_[path_.size() - 2].vertex : kNone;
            const Index next = step.left > 0 ? advance(step.vertex, previous) : kNone;
            if (next != kNone) {
                const bool is_last = next == step.vertex;
                const double amount = std::min(step.left, carry(step.vertex, is_last, 0));
                BALLOC_CHECK(amount > 0);
                if (is_last) {
                    carry(step.vertex, true, amount);
                    step.left -= amount;
                } else {
                    path_.push_back({next, amount, amount});
                }
                continue;
            }
            if (step.left > 0) depth_[step.vertex] = kNone;  // a dead end for the rest of the phase
            if (previous == kNone) break;
            const double sent = step.brought - step.left;
            path_.pop_back();
            carry(previous, false, sent);
            path_.back().left -= sent;
        }
        excess_[source] = path_[0].left;
    }

    View<Period> periods_;
    Links links_;
    std::span<double> excess_;
    Control& control_;
    Index contracts_, nodes_;
    std::vector<Index> first_link_, link_;  // the arcs, by tail

    // One phase.
    Index link_length_ = 1;
    std::vector<Index> depth_, next_edge_, node_depth_;
    Buffer<Index> next_entry_;
    std::vector<Index> sources_, reached_;
    std::vector<Step> path_;
    std::vector<Offset> reached_nodes_;
};

}  // namespace

std::vector<Index> send_excess(View<Period> periods, Links links, std::span<double> excess,
                               Control& control) {
    if (periods.empty() || periods[0].claims.empty()) return {};
    return ScheduleFlow(periods, links, excess, control).run();
}

double room_for(const Period& period, View<double> limits, Control& control) {
    std::vector<Index> nodes;
    double wanted = 0;
    for (Index node = 0; node < count(limits); ++node) {
        if (limits[node] > 0) nodes.push_back(node);
        wanted += limits[node];
    }
    if (nodes.empty()) return 0;
    Holdings holdings = *period.holdings;
    Period tried{&holdings, period.claims};
    tried.claims.push_back({.nodes = nodes, .base = limits.data(), .is_limited = true});
    std::vector<double> excess(tried.claims.size());
    excess.back() = wanted;
    send_excess({&tried, 1}, {}, excess, control);
    return wanted - excess.back();
}

}  // namespace balloc
