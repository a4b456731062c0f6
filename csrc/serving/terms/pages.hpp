// The categories that recent page views have shown, so that rivals never share a page.
//
// Two generations of a hash table with linear probing hold an entry for each page and category.
// When the young one is full, the old one is emptied and takes its place. So the last
// kRememberedAds entries are always known, in fixed memory. One thread may use it at a time.
#pragma once

#include "serving/terms/terms.hpp"

namespace balloc {

using PageKey = std::uint64_t;  // a well-mixed hash of a page_view_id
inline constexpr PageKey kNoPage = 0;

class Pages {
  public:
    // A third of a second at 100,000 ads a second, in 2 MB. The slots of a page come sooner.
    static constexpr std::size_t kRememberedAds = std::size_t{1} << 15;

    Pages();

    // Replaces `shown` with the categories on a page.
    void shown_on(PageKey page, std::vector<CategoryKey>& shown) const;
    void show(PageKey page, View<CategoryKey> categories);

    // The slots of a page may lie anywhere in a table of requests, so nothing is forgotten while a
    // table is served. Only then does `show` allocate.
    class WholeTable {
      public:
        explicit WholeTable(Pages& pages) : pages_(pages) { ++pages_.open_tables_; }
        ~WholeTable() { --pages_.open_tables_; }
        WholeTable(const WholeTable&) = delete;
        WholeTable& operator=(const WholeTable&) = delete;

      private:
        Pages& pages_;
    };

  private:
    struct Entry {
        PageKey page = kNoPage;
        CategoryKey category = 0;
    };
    // It is at most half full, and its size is a power of two.
    struct Generation {
        std::vector<Entry> slots;
        std::size_t used = 0;

        void insert(Entry entry);
    };

    void make_room();

    Generation young_;
    Generation old_;
    int open_tables_ = 0;
};

}  // namespace balloc
