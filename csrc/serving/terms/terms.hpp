// The terms of line items that need no counts: who comes before a plan's contracts, and who after.
//
// Sponsorships take their shares of a request first, by rising priority number. Those of one
// priority are scaled down together if they ask for more than is left. The planned contracts divide
// the rest by their prices. What they leave goes to the house ads of the lowest priority number, in
// proportion to their weights.
#pragma once

#include <algorithm>
#include <cstdint>

#include "core/types.hpp"

namespace balloc {

enum class Role : std::uint8_t { kPlanned, kSponsor, kHouse, kPaused };

using CategoryKey = std::uint64_t;

class Terms;

// The contracts that may take one request, by role. With room reserved, filling it never allocates.
struct Candidates {
    std::vector<Index> sponsors;
    std::vector<double> sponsor_shares;  // of the whole request
    double unsponsored = 1;              // what the sponsors leave
    std::vector<Index> planned;
    std::vector<Index> house;          // only those of the first priority
    std::vector<double> house_shares;  // of what all others leave; they add up to 1

    void reserve(const Terms& terms);
};

// The member on which a number from [0, 1) falls, or kNone if it is beyond all the shares.
[[nodiscard]] Index member_at(View<Index> members, View<double> shares, double draw);

// It never changes, so threads may share it.
class Terms {
  public:
    // `portion` is a sponsorship's share or a house ad's weight. The categories are in compressed
    // rows. Throws std::invalid_argument if the sizes disagree or a number is out of range.
    Terms(View<std::uint8_t> roles, View<std::int32_t> priority, View<double> portion,
          View<Offset> category_starts, View<CategoryKey> categories);

    [[nodiscard]] Index contracts() const { return count(lines_); }
    [[nodiscard]] Role role(Index contract) const { return lines_[contract].role; }
    [[nodiscard]] std::int32_t priority(Index contract) const { return lines_[contract].priority; }

    // No page shows more categories than this.
    [[nodiscard]] Index category_entries() const { return count(categories_); }
    [[nodiscard]] View<CategoryKey> categories(Index contract) const {
        const Offset first = category_starts_[contract];
        return View<CategoryKey>(categories_)
            .subspan(first, category_starts_[contract + 1] - first);
    }
    // Whether a page that shows these categories has no room for the contract.
    [[nodiscard]] bool clashes(Index contract, View<CategoryKey> shown) const {
        if (shown.empty()) return false;
        const View<CategoryKey> own = categories(contract);
        return std::ranges::find_first_of(own, shown) != own.end();
    }

    // Sorts the contracts that accept a request by role, and gives sponsors and house ads their
    // shares. It leaves out those that are paused, and those for which `allowed` returns false.
    template <class Allowed>
    void divide(View<Index> matched, Allowed&& allowed, Candidates& found) const {
        found.sponsors.clear();
        found.planned.clear();
        found.house.clear();
        for (const Index contract : matched) {
            const Role its = role(contract);
            if (its == Role::kPaused || !allowed(contract)) continue;
            (its == Role::kPlanned   ? found.planned
             : its == Role::kSponsor ? found.sponsors
                                     : found.house)
                .push_back(contract);
        }
        share_among_sponsors(found);
        share_among_house_ads(found);
    }

  private:
    struct Line {
        double portion;
        std::int32_t priority;
        Role role;
    };

    void share_among_sponsors(Candidates& found) const;
    void share_among_house_ads(Candidates& found) const;

    std::vector<Line> lines_;
    std::vector<Offset> category_starts_;
    std::vector<CategoryKey> categories_;
};

}  // namespace balloc
