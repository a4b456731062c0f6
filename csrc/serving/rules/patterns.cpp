#include "serving/rules/patterns.hpp"

#include <algorithm>

namespace balloc::serving {
namespace {

// A piece is filed under at most so many bytes. The limit for an inner one also bounds the steps
// from each place of a text.
constexpr std::size_t kLongestAnchor = 256, kLongestInnerKey = 32;

}  // namespace

void Patterns::add(std::string_view pattern, Index label) {
    std::vector<std::string> pieces;
    for (std::size_t at = 0; at <= pattern.size(); at += pieces.back().size() + 1)
        pieces.emplace_back(pattern.substr(at, pattern.find('*', at) - at));
    const auto longest = std::ranges::max_element(pieces, {}, &std::string::size);
    Index node = longest == pieces.begin()     ? kStarts
                 : longest + 1 == pieces.end() ? kEnds
                                               : kWithin;
    std::string key = *longest;
    if (node == kEnds) std::ranges::reverse(key);
    for (const char letter : key.substr(0, node == kWithin ? kLongestInnerKey : kLongestAnchor)) {
        if (child(node, letter) == kNone) {
            nodes_[node].letters += letter;
            nodes_[node].children.push_back(count(nodes_));
            nodes_.emplace_back();
        }
        node = child(node, letter);
    }
    const Index next = std::exchange(nodes_[node].pattern, size());
    patterns_.push_back({std::move(pieces), label, next});
}

bool Patterns::Pattern::matches(std::string_view text) const {
    const std::string &first = pieces.front(), &last = pieces.back();
    if (pieces.size() == 1) return text == first;
    if (first.size() + last.size() > text.size() || !text.starts_with(first) ||
        !text.ends_with(last))
        return false;
    text = text.substr(first.size(), text.size() - first.size() - last.size());
    for (std::size_t k = 1; k + 1 < pieces.size(); ++k) {
        const std::size_t at = text.find(pieces[k]);
        if (at == std::string_view::npos) return false;
        text.remove_prefix(at + pieces[k].size());
    }
    return true;
}

}  // namespace balloc::serving
