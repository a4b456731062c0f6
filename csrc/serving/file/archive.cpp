#include "serving/file/archive.hpp"

#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <optional>

namespace balloc::serving {
namespace {

constexpr std::uint64_t kMostMembers = 64;
constexpr std::size_t kSealBytes = 8;
// The fixed parts of ZIP's records, and the value that sends a reader to a field's 64-bit form.
constexpr std::size_t kLocalHeader = 30, kDirectoryEntry = 46, kEndRecord = 22, kLocator = 20;
constexpr std::uint64_t kSeeZip64 = 0xffffffff;

void require_that(bool condition, const std::string& fault) {
    if (!condition) throw BadInput(fault);
}

std::string_view slice(std::string_view bytes, std::uint64_t at, std::uint64_t size) {
    if (at > bytes.size() || size > bytes.size() - at)
        throw BadInput("its directory cannot be read");
    return bytes.substr(at, size);
}

// Little-endian.
std::uint64_t number_at(std::string_view bytes, std::uint64_t at, std::size_t width) {
    std::uint64_t number = 0;
    const std::string_view own = slice(bytes, at, width);
    for (std::size_t k = width; k-- > 0;) number = number << 8 | static_cast<unsigned char>(own[k]);
    return number;
}

// Table k holds the remainder of each byte that is followed by k zero bytes.
constexpr auto kRemainders = [] {
    constexpr std::uint32_t kPolynomial = 0xedb88320;
    std::array<std::array<std::uint32_t, 256>, 8> tables{};
    for (std::uint32_t byte = 0; byte < 256; ++byte) {
        std::uint32_t rest = byte;
        for (auto& table : tables) {
            for (int bit = 0; bit < 8; ++bit) rest = rest >> 1 ^ (rest % 2 * kPolynomial);
            table[byte] = rest;
        }
    }
    return tables;
}();

// ZIP's CRC-32, eight bytes at a time (Kounavis and Berry).
std::uint32_t checksum(std::string_view bytes, std::uint32_t before = 0) {
    std::uint32_t rest = ~before;
    for (; bytes.size() >= 8; bytes.remove_prefix(8)) {
        const std::uint64_t word = number_at(bytes, 0, 8) ^ rest;
        rest = 0;
        for (int k = 0; k < 8; ++k) rest ^= kRemainders[7 - k][word >> (8 * k) & 0xff];
    }
    for (const char byte : bytes)
        rest = rest >> 8 ^ kRemainders[0][(rest ^ static_cast<unsigned char>(byte)) & 0xff];
    return ~rest;
}

struct Entry {
    std::string_view name;
    std::uint64_t checksum, size, offset;
};

// The 64-bit forms of the sizes and the offset come in this order, for those that need them.
void read_zip64_fields(std::string_view extra, std::initializer_list<std::uint64_t*> fields) {
    while (extra.size() >= 4) {
        const std::string_view content = slice(extra, 4, number_at(extra, 2, 2));
        std::size_t at = 0;
        for (std::uint64_t* field : fields) {
            if (number_at(extra, 0, 2) == 1 && *field == kSeeZip64)
                *field = number_at(content, std::exchange(at, at + 8), 8);
        }
        extra.remove_prefix(4 + content.size());
    }
}

std::vector<Entry> directory_of(std::string_view content, std::size_t end_record) {
    std::uint64_t entries = number_at(content, end_record + 10, 2),
                  at = number_at(content, end_record + 16, 4);
    if (end_record >= kLocator && content.substr(end_record - kLocator).starts_with("PK\x06\x07")) {
        const std::string_view record =
            slice(content, number_at(content, end_record - kLocator + 8, 8), 56);
        entries = number_at(record, 32, 8), at = number_at(record, 48, 8);
    }
    require_that(entries <= kMostMembers, "it lists more than 64 members");
    std::vector<Entry> found;
    while (found.size() < entries) {
        const std::string_view fixed = slice(content, at, kDirectoryEntry);
        require_that(fixed.starts_with("PK\x01\x02"), "its directory cannot be read");
        require_that(number_at(fixed, 10, 2) == 0, "it is compressed");
        const std::string_view name = slice(content, at + kDirectoryEntry, number_at(fixed, 28, 2));
        const std::string_view extra =
            slice(content, at + kDirectoryEntry + name.size(), number_at(fixed, 30, 2));
        Entry entry{name, number_at(fixed, 16, 4), number_at(fixed, 24, 4),
                    number_at(fixed, 42, 4)};
        std::uint64_t packed_size = number_at(fixed, 20, 4);
        read_zip64_fields(extra, {&entry.size, &packed_size, &entry.offset});
        if (name.ends_with(".npy")) entry.name.remove_suffix(4);
        found.push_back(entry);
        at += kDirectoryEntry + name.size() + extra.size() + number_at(fixed, 32, 2);
    }
    std::ranges::sort(found, {}, &Entry::offset);
    return found;
}

// The lengths in a header such as {'descr':'<f8','fortran_order':False,'shape':(2,5)}.
std::optional<std::vector<Offset>> shape_in(std::string_view header, std::string_view type) {
    std::string tight(header);
    std::erase_if(tight, [](char code) { return code == ' ' || code == '\n'; });
    const std::string start =
        "{'descr':'" + std::string(type) + "','fortran_order':False,'shape':(";
    if (!tight.starts_with(start)) return {};
    std::vector<Offset> shape;
    const char *at = tight.data() + start.size(), *const end = tight.data() + tight.size();
    while (at < end && is_digit(*at)) {
        const auto [next, fault] = std::from_chars(at, end, shape.emplace_back());
        if (fault != std::errc()) return {};
        at = next < end && *next == ',' ? next + 1 : next;
    }
    const std::string_view rest(at, end);
    return rest == ")}" || rest == "),}" ? std::optional(shape) : std::nullopt;
}

}  // namespace

Archive::Archive(std::string_view content) {
    const std::size_t tail = content.size() - std::min(content.size(), kEndRecord + kSealBytes);
    const std::size_t end_record = content.find("PK\x05\x06", tail);
    require_that(end_record != std::string_view::npos && end_record + kEndRecord <= content.size(),
                 "it is cut short, or its end is missing");
    const std::string_view seal = content.substr(end_record + kEndRecord);
    require_that(seal.size() == number_at(content, end_record + 20, 2),
                 "it does not end where it should");
    std::uint64_t end = 0;
    std::uint32_t of_the_rest = 0;  // the checksum of all that is no member's content
    for (const Entry& entry : directory_of(content, end_record)) {
        const std::string name = in_quotes(entry.name);
        require_that(entry.offset >= end && !has(entry.name),
                     "the member " + name + " is out of place");
        const std::string_view header = slice(content, entry.offset, kLocalHeader);
        const std::uint64_t start =
            entry.offset + kLocalHeader + number_at(header, 26, 2) + number_at(header, 28, 2);
        const std::string_view member = members_[entry.name] = slice(content, start, entry.size);
        require_that(checksum(member) == entry.checksum,
                     "the checksum of " + name + " does not match");
        of_the_rest = checksum(slice(content, end, start - end), of_the_rest);
        end = start + entry.size;
    }
    if (seal.empty()) return;
    of_the_rest = checksum(slice(content, end, end_record + kEndRecord - end), of_the_rest);
    std::string digits;
    for (int shift = 28; shift >= 0; shift -= 4)
        digits += "0123456789abcdef"[of_the_rest >> shift & 0xf];
    require_that(seal == digits, "the checksum of its directory does not match");
}

std::string_view Archive::values(std::string_view name, std::string_view type, std::size_t width,
                                 std::initializer_list<Offset> shape) const {
    constexpr std::string_view kNpyMagic("\x93NUMPY\x01\x00", 8);
    constexpr std::size_t kBeforeHeader = 10;
    const std::string array = "the array " + in_quotes(name);
    require_that(has(name), array + " is missing");
    const std::string_view member = members_.at(name);
    require_that(member.starts_with(kNpyMagic) && member.size() >= kBeforeHeader,
                 array + " has no valid npy header");
    const std::string_view header =
        member.substr(kBeforeHeader, number_at(member, kNpyMagic.size(), 2));
    const std::string_view bytes = member.substr(kBeforeHeader + header.size());
    const std::optional<std::vector<Offset>> found = shape_in(header, type);
    const auto fits = [](Offset length, Offset wanted) {
        return wanted == kAnyLength || length == wanted;
    };
    if (!found || !std::ranges::equal(*found, shape, fits))
        throw BadInput(array + " has the wrong type or shape");
    auto size = static_cast<double>(width);  // exact for any file, and it cannot overflow
    for (const Offset length : *found) size *= static_cast<double>(length);
    require_that(size == static_cast<double>(bytes.size()), array + " does not fill its shape");
    return bytes;
}

std::vector<double> Archive::doubles(std::string_view name,
                                     std::initializer_list<Offset> shape) const {
    const std::string_view bytes = values(name, "<f8", sizeof(double), shape);
    std::vector<double> numbers(bytes.size() / sizeof(double));
    for (std::size_t k = 0; k < numbers.size(); ++k)
        numbers[k] = std::bit_cast<double>(number_at(bytes, k * sizeof(double), sizeof(double)));
    require_that(std::ranges::none_of(numbers, [](double x) { return std::isnan(x); }),
                 in_quotes(name) + " holds NaN");
    return numbers;
}

Json Archive::json(std::string_view name) const {
    if (!has(name)) return {};
    const std::string_view text = values(name, "|u1", 1, {kAnyLength});
    try {
        return Json::parse(text);
    } catch (const BadInput&) {
        throw BadInput(in_quotes(name) + " is not the JSON that it should be");
    }
}

}  // namespace balloc::serving
