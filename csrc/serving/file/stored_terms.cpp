#include "serving/file/stored_terms.hpp"

#include "serving/values/text_table.hpp"

namespace balloc::serving {
namespace {

constexpr std::int32_t kDefaultPriority = 8;

// A term's entry for each contract, or none if no contract has the term.
View<Json> cells_of(const Json& stored, const char* term, std::size_t contracts) {
    if (stored[term].is_null()) return {};
    const View<Json> cells = stored[term].items();
    if (cells.size() != contracts)
        throw BadInput(in_quotes(term) + " does not have an entry for each contract");
    return cells;
}

}  // namespace

Terms read_terms(const Json& stored, View<double> house_weight) {
    const std::size_t size = house_weight.size();
    const View<Json> priority = cells_of(stored, "priority", size),
                     share = cells_of(stored, "share", size);
    const View<Json> house = cells_of(stored, "house", size),
                     paused = cells_of(stored, "paused", size);
    const View<Json> category = cells_of(stored, "category", size);
    std::vector<std::uint8_t> roles;
    std::vector<std::int32_t> priorities;
    std::vector<double> portions;
    std::vector<Offset> starts{0};
    std::vector<CategoryKey> keys;
    TextTable categories;
    for (std::size_t c = 0; c < size; ++c) {
        const double voice = share.empty() ? 0.0 : share[c].number();
        const std::int64_t rank = priority.empty() ? kDefaultPriority : priority[c].integer();
        if (voice < 0 || !std::in_range<std::int32_t>(rank))
            throw BadInput("a share or a priority is out of range");
        Role role = !house.empty() && house[c].boolean() ? Role::kHouse : Role::kPlanned;
        if (voice > 0) role = Role::kSponsor;
        if (!paused.empty() && paused[c].boolean()) role = Role::kPaused;
        roles.push_back(static_cast<std::uint8_t>(role));
        priorities.push_back(static_cast<std::int32_t>(rank));
        portions.push_back(role == Role::kHouse ? house_weight[c] : voice);
        for (const Json& name : category.empty() ? View<Json>() : category[c].items())
            keys.push_back(static_cast<CategoryKey>(categories.add(name.text())));
        starts.push_back(std::ssize(keys));
    }
    return {roles, priorities, portions, starts, keys};
}

std::string refusal_to_serve(const Json& stored, const Terms& terms,
                             const std::function<std::string(Index)>& name) {
    const View<Json> by_user = cells_of(stored, "user_cap", terms.contracts());
    const View<Json> by_day = cells_of(stored, "daily_cap", terms.contracts());
    for (Index c = 0; c < terms.contracts(); ++c) {
        const bool has_user_cap =
            !by_user.empty() && !std::ranges::all_of(by_user[c].items(), &Json::is_null);
        const bool has_daily_cap = !by_day.empty() && !by_day[c].is_null();
        if (terms.role(c) == Role::kPaused || !(has_user_cap || has_daily_cap)) continue;
        return "the contract " + in_quotes(name(c)) + " has a " +
               (has_user_cap ? "user_cap" : "daily_cap") +
               ", which needs counts, and a plan keeps none; serve with a Pacer or a Worker, or"
               " enforce the cap yourself and drop that column";
    }
    return {};
}

}  // namespace balloc::serving
