#include "serving/terms/pages.hpp"

#include "core/check.hpp"

namespace balloc {

Pages::Pages() {
    young_.slots.resize(2 * kRememberedAds);
    old_.slots.resize(2 * kRememberedAds);
}

void Pages::shown_on(PageKey page, std::vector<CategoryKey>& shown) const {
    shown.clear();
    if (page == kNoPage) return;
    for (const Generation* generation : {&young_, &old_}) {
        const std::vector<Entry>& slots = generation->slots;
        const std::size_t mask = slots.size() - 1;
        for (std::size_t k = page & mask; slots[k].page != kNoPage; k = (k + 1) & mask) {
            if (slots[k].page == page) shown.push_back(slots[k].category);
        }
    }
}

void Pages::show(PageKey page, View<CategoryKey> categories) {
    if (page == kNoPage) return;
    for (const CategoryKey category : categories) {
        if (2 * young_.used >= young_.slots.size()) make_room();
        young_.insert({page, category});
    }
}

void Pages::Generation::insert(Entry entry) {
    BALLOC_CHECK(2 * used < slots.size());
    const std::size_t mask = slots.size() - 1;
    std::size_t k = entry.page & mask;
    while (slots[k].page != kNoPage) k = (k + 1) & mask;
    slots[k] = entry;
    ++used;
}

void Pages::make_room() {
    if (open_tables_ > 0) {
        Generation larger{std::vector<Entry>(2 * young_.slots.size())};
        for (const Entry& entry : young_.slots) {
            if (entry.page != kNoPage) larger.insert(entry);
        }
        young_ = std::move(larger);
        return;
    }
    std::swap(young_, old_);
    young_.slots.assign(2 * kRememberedAds, Entry{});
    young_.slots.shrink_to_fit();
    young_.used = 0;
}

}  // namespace balloc
