#include "serving/terms/terms.hpp"

#include <stdexcept>

#include "core/check.hpp"

namespace balloc {

void Candidates::reserve(const Terms& terms) {
    for (auto* members : {&sponsors, &planned, &house}) members->reserve(terms.contracts());
    for (auto* shares : {&sponsor_shares, &house_shares}) shares->reserve(terms.contracts());
}

Index member_at(View<Index> members, View<double> shares, double draw) {
    BALLOC_CHECK(members.size() == shares.size());
    for (std::size_t k = 0; k < members.size(); ++k) {
        draw -= shares[k];
        if (draw < 0) return members[k];
    }
    return kNone;
}

Terms::Terms(View<std::uint8_t> roles, View<std::int32_t> priority, View<double> portion,
             View<Offset> category_starts, View<CategoryKey> categories)
    : category_starts_(category_starts.begin(), category_starts.end()),
      categories_(categories.begin(), categories.end()) {
    const std::size_t size = roles.size();
    if (priority.size() != size || portion.size() != size || category_starts.size() != size + 1 ||
        category_starts.front() != 0 || category_starts.back() != std::ssize(categories) ||
        !std::ranges::is_sorted(category_starts)) {
        throw std::invalid_argument("the terms do not have one entry for each contract");
    }
    lines_.reserve(size);
    for (std::size_t k = 0; k < size; ++k) {
        const auto its = static_cast<Role>(roles[k]);
        const bool fits = its == Role::kSponsor ? portion[k] >= 0 && portion[k] <= 1
                          : its == Role::kHouse ? portion[k] > 0 && portion[k] < kInfinity
                                                : its <= Role::kPaused;
        if (!fits)
            throw std::invalid_argument("a contract's role, share or weight is out of range");
        lines_.push_back({portion[k], priority[k], its});
    }
}

void Terms::share_among_sponsors(Candidates& found) const {
    std::vector<Index>& sponsors = found.sponsors;
    std::ranges::sort(sponsors, {}, [&](Index c) { return std::pair(priority(c), c); });
    found.sponsor_shares.clear();
    found.unsponsored = 1;
    for (auto first = sponsors.begin(); first != sponsors.end();) {
        auto last = first;
        double asked = 0;
        for (; last != sponsors.end() && priority(*last) == priority(*first); ++last) {
            asked += lines_[*last].portion;
        }
        const double scale = asked > found.unsponsored ? found.unsponsored / asked : 1;
        for (; first != last; ++first) {
            found.sponsor_shares.push_back(scale * lines_[*first].portion);
        }
        found.unsponsored = std::max(found.unsponsored - asked, 0.0);
    }
}

void Terms::share_among_house_ads(Candidates& found) const {
    found.house_shares.clear();
    if (found.house.empty()) return;
    const auto priority_of = [&](Index contract) { return priority(contract); };
    const std::int32_t first = priority(std::ranges::min(found.house, {}, priority_of));
    std::erase_if(found.house, [&](Index contract) { return priority(contract) != first; });
    double weight = 0;
    for (const Index contract : found.house) weight += lines_[contract].portion;
    for (const Index contract : found.house) {
        found.house_shares.push_back(lines_[contract].portion / weight);
    }
}

}  // namespace balloc
