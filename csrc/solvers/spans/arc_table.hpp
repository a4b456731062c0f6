// Exchange arcs, added up by their ends and their cost.
#pragma once

#include "solvers/spans/holdings.hpp"

namespace balloc {

class ArcTable {
  public:
    void clear() {
        arcs_.clear();
        std::ranges::fill(places_, kNone);
    }

    // Returns the arc's position, which is in the order of first arrival.
    Index add(const ExchangeArc& arc) {
        if (2 * arcs_.size() >= places_.size()) grow();
        Index& place = place_of(arc);
        if (place == kNone) {
            place = count(arcs_);
            arcs_.push_back(arc);
        } else {
            arcs_[place].capacity += arc.capacity;
        }
        return place;
    }

    [[nodiscard]] std::vector<ExchangeArc>& arcs() { return arcs_; }

  private:
    // Open addressing, with Fibonacci hashing.
    Index& place_of(const ExchangeArc& arc) {
        constexpr std::uint64_t kGolden = 0x9E3779B97F4A7C15;
        const auto ends =
            static_cast<std::uint64_t>(arc.tail) << 32 | static_cast<std::uint32_t>(arc.head);
        const std::uint64_t mixed = ends * kGolden + static_cast<std::uint64_t>(arc.cost);
        for (std::size_t at = (mixed ^ mixed >> 29) * kGolden >> 32;; ++at) {
            Index& place = places_[at & (places_.size() - 1)];
            if (place == kNone) return place;
            const ExchangeArc& held = arcs_[place];
            if (held.tail == arc.tail && held.head == arc.head && held.cost == arc.cost)
                return place;
        }
    }

    void grow() {
        places_.assign(std::max<std::size_t>(2 * places_.size(), 64), kNone);
        for (Index k = 0; k < count(arcs_); ++k) place_of(arcs_[k]) = k;
    }

    std::vector<ExchangeArc> arcs_;
    std::vector<Index> places_;
};

}  // namespace balloc
