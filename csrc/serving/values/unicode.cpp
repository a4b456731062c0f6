#include "serving/values/unicode.hpp"

#include <algorithm>
#include <span>
#include <tuple>

namespace balloc::serving {
namespace {

struct Composite {
    char32_t code, first, second;  // `second` is 0 if it stands for one other character
};
struct Pairing {
    char32_t first, second, code;
};
struct CombiningClass {
    char32_t code, order;
};
struct Folding {
    char32_t code, first, second, third;
};
struct CodeRange {
    char32_t first, last;
};

// kUnstable has the characters that normalising may change, move, or join to the one before.
#include "unicode_tables.inc"

constexpr char32_t kFirstMark = 0x300;  // every character before it is stable
constexpr std::size_t kMostParts = 4;   // of a character's full canonical decomposition

// Hangul syllables are composed by arithmetic, of a lead, a vowel and perhaps a tail.
constexpr char32_t kFirstSyllable = 0xac00, kFirstLead = 0x1100, kFirstVowel = 0x1161;
constexpr char32_t kNoTail = 0x11a7, kLeads = 19, kVowels = 21, kTails = 28;

template <class Table>
auto entry_for(const Table& table, char32_t code) {
    const auto found = std::ranges::lower_bound(table, code, {}, [](auto& e) { return e.code; });
    return found != std::end(table) && found->code == code ? &*found : nullptr;
}

bool is_stable(char32_t code) {
    if (code < kFirstMark) return true;
    const auto* found = std::ranges::lower_bound(kUnstable, code, {}, &CodeRange::last);
    return found == std::end(kUnstable) || code < found->first;
}

char32_t combining_class(char32_t code) {
    const CombiningClass* found = entry_for(kCombiningClasses, code);
    return found == nullptr ? 0 : found->order;
}

char32_t* decompose(char32_t code, char32_t* out) {
    const Composite* found = entry_for(kByWhole, code);
    if (found == nullptr) {
        *out = code;
        return out + 1;
    }
    out = decompose(found->first, out);
    return found->second == 0 ? out : decompose(found->second, out);
}

// The character that two make together, or 0.
char32_t composite_of(char32_t first, char32_t second) {
    if (first - kFirstLead < kLeads && second - kFirstVowel < kVowels)
        return kFirstSyllable + ((first - kFirstLead) * kVowels + second - kFirstVowel) * kTails;
    const char32_t syllable = first - kFirstSyllable;
    if (syllable < kLeads * kVowels * kTails && syllable % kTails == 0 &&
        second - kNoTail - 1 < kTails - 1) {
        return first + second - kNoTail;
    }
    const auto parts = [](const Pairing& pairing) {
        return std::pair(pairing.first, pairing.second);
    };
    const auto* found = std::ranges::lower_bound(kByParts, std::pair(first, second), {}, parts);
    return found != std::end(kByParts) && parts(*found) == std::pair(first, second) ? found->code
                                                                                    : 0;
}

// Sorts each run of marks by class. The keys make the sort stable without a buffer from the heap.
void order_marks(std::span<char32_t> codes, Arena& arena) {
    struct Mark {
        char32_t order, code;
        std::size_t place;
    };
    Mark* marks = arena.allocate<Mark>(codes.size());
    for (std::size_t first = 0; first < codes.size(); ++first) {
        std::size_t size = 0;
        for (; first + size < codes.size(); ++size) {
            marks[size] = {combining_class(codes[first + size]), codes[first + size], size};
            if (marks[size].order == 0) break;
        }
        std::sort(marks, marks + size, [](const Mark& a, const Mark& b) {
            return std::tie(a.order, a.place) < std::tie(b.order, b.place);
        });
        for (std::size_t k = 0; k < size; ++k) codes[first++] = marks[k].code;
    }
}

// Joins each character to the last starter unless another blocks it. Returns how many are left.
std::size_t compose(std::span<char32_t> codes) {
    std::size_t size = 0;
    char32_t* starter = nullptr;
    char32_t last_class = 0;
    for (const char32_t code : codes) {
        const char32_t own_class = combining_class(code);
        if (starter != nullptr && (starter == &codes[size - 1] || last_class < own_class)) {
            if (const char32_t joined = composite_of(*starter, code)) {
                *starter = joined;
                continue;
            }
        }
        if (own_class == 0) starter = &codes[size];
        codes[size++] = code, last_class = own_class;
    }
    return size;
}

}  // namespace

char32_t decode_long(std::string_view text, std::size_t& at) {
    const auto byte = [&](std::size_t k) { return static_cast<unsigned char>(text[k]); };
    const char32_t first = byte(at++);
    const std::size_t more = first >= 0xf0 ? 3 : first >= 0xe0 ? 2 : 1;
    if (first < 0xc2 || first > 0xf4 || more > text.size() - at) return kStrayByte + first;
    char32_t code = first & (0x3fU >> more);
    for (std::size_t k = 0; k < more; ++k) {
        if ((byte(at + k) & 0xc0) != 0x80) return kStrayByte + first;
        code = code << 6 | (byte(at + k) & 0x3fU);
    }
    const char32_t least = more == 3 ? 0x10000 : more == 2 ? 0x800 : 0x80;
    if (code < least || code >= kStrayByte) return kStrayByte + first;
    at += more;
    return code;
}

char* encode(char32_t code, char* out) {
    if (code < 0x80 || code >= kStrayByte) {
        *out = static_cast<char>(code & 0xff);
        return out + 1;
    }
    const int more = code >= 0x10000 ? 3 : code >= 0x800 ? 2 : 1;
    *out++ = static_cast<char>((0xff80U >> more) | (code >> (6 * more)));
    for (int k = more - 1; k >= 0; --k) *out++ = static_cast<char>(0x80 | (code >> (6 * k) & 0x3f));
    return out;
}

bool is_utf8(std::string_view text) {
    for (std::size_t at = 0; at < text.size();) {
        if (decode(text, at) >= kStrayByte) return false;
    }
    return true;
}

std::size_t count_characters(std::string_view text) {
    std::size_t size = 0;
    for (std::size_t at = 0; at < text.size(); ++size) std::ignore = decode(text, at);
    return size;
}

std::string_view characters(std::string_view text, std::size_t first, std::size_t end) {
    std::size_t at = 0, start = 0;
    for (std::size_t number = 0; number < end && at < text.size(); ++number) {
        std::ignore = decode(text, at);
        if (number < first) start = at;
    }
    return text.substr(start, at - start);
}

std::string_view composed(std::string_view text, Arena& arena) {
    bool stable = true;
    for (std::size_t at = 0; stable && at < text.size();) stable = is_stable(decode(text, at));
    if (stable) return text;
    char32_t* const start = arena.allocate<char32_t>(kMostParts * count_characters(text));
    char32_t* end = start;
    for (std::size_t at = 0; at < text.size();) end = decompose(decode(text, at), end);
    order_marks({start, end}, arena);
    const std::size_t size = compose({start, end});
    char* const bytes = arena.allocate<char>(kLongestCharacter * size);
    char* out = bytes;
    for (std::size_t k = 0; k < size; ++k) out = encode(start[k], out);
    return {bytes, out};
}

char* fold_case(char32_t code, char* out) {
    const Folding* found = entry_for(kFoldings, code);
    if (found == nullptr) return encode(code, out);
    for (const char32_t part : {found->first, found->second, found->third}) {
        if (part != 0) out = encode(part, out);
    }
    return out;
}

}  // namespace balloc::serving
