// The patterns of `like` on one column, in which * is any run of characters.
//
// Each pattern is filed in a trie under its longest piece. A text is then compared in full only
// with the patterns whose piece it has in the right place. No pattern makes that comparison
// backtrack.
#pragma once

#include <string>
#include <string_view>

#include "core/types.hpp"

namespace balloc::serving {

// Which patterns a text has been compared with. A thread keeps one for all its searches.
struct PatternMarks {
    std::vector<std::uint64_t> last_search;  // by pattern
    std::uint64_t search = 0;
};

class Patterns {
  public:
    void add(std::string_view pattern, Index label);

    [[nodiscard]] Index size() const { return count(patterns_); }

    // Calls found(label) for each pattern that the whole text matches. `marks` needs room for all.
    template <class Found>
    void search(std::string_view text, PatternMarks& marks, Found found) const {
        ++marks.search;
        const auto walk = [&](Index node, auto first, const auto& end) {
            for (;; ++first) {
                for (Index k = nodes_[node].pattern; k != kNone; k = patterns_[k].next) {
                    if (std::exchange(marks.last_search[k], marks.search) == marks.search) break;
                    if (patterns_[k].matches(text)) found(patterns_[k].label);
                }
                if (first == end || (node = child(node, *first)) == kNone) return;
            }
        };
        walk(kStarts, text.begin(), text.end());
        if (!nodes_[kEnds].letters.empty()) walk(kEnds, text.rbegin(), text.rend());
        if (nodes_[kWithin].letters.empty()) return;
        for (auto first = text.begin(); first != text.end(); ++first)
            walk(kWithin, first, text.end());
    }

  private:
    // The roots of the tries for first pieces, for last pieces read backwards, and for the others.
    static constexpr Index kStarts = 0, kEnds = 1, kWithin = 2;

    struct Pattern {
        std::vector<std::string> pieces;  // between the stars
        Index label, next;                // the next pattern of its node

        [[nodiscard]] bool matches(std::string_view text) const;
    };
    struct Node {
        std::string letters;
        std::vector<Index> children;  // one for each letter
        Index pattern = kNone;
    };

    [[nodiscard]] Index child(Index node, char letter) const {
        const Node& own = nodes_[node];
        for (std::size_t k = 0; k < own.letters.size(); ++k) {
            if (own.letters[k] == letter) return own.children[k];
        }
        return kNone;
    }

    std::vector<Pattern> patterns_;
    std::vector<Node> nodes_{3};
};

}  // namespace balloc::serving
