#include "serving/values/numbers.hpp"

#include <array>
#include <charconv>
#include <cmath>
#include <cstdlib>
#include <limits>

namespace balloc::serving {
namespace {

using Codes = std::u32string_view;

constexpr double kExactIntegers = 0x1p53;  // below this, a double holds every whole number
constexpr std::size_t kExactDigits = 15;   // so many digits are always below that
constexpr std::array<double, 23> kExactPowers{1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                              1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                              1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
constexpr std::size_t kRoomForExponent = 32;
constexpr std::size_t kLongestExponent = 4, kLongestVersionPart = 18;  // digits

constexpr Codes kGroupSpaces = U" '\u00a0\u202f\u2009\u2019";  // between thousands, under any mark
constexpr Codes kCurrencySigns =
    U"$\u20ac\u00a3\u00a5\u20b9\u20a9\u20bd\u20ba\u20aa\u20ab\u0e3f\u20b4\u20a6\u20b1";
constexpr std::array<Codes, 22> kCurrencyCodes{
    U"USD", U"EUR", U"GBP",     U"JPY",     U"CHF",    U"CAD",   U"AUD", U"NZD",
    U"CNY", U"INR", U"BRL",     U"MXN",     U"SEK",    U"NOK",   U"DKK", U"PLN",
    U"CZK", U"kr",  U"z\u0142", U"K\u010d", U"\u5186", U"\u5143"};
constexpr std::array<std::pair<Codes, int>, 7> kPowers{
    {{U"%", -2}, {U"k", 3}, {U"K", 3}, {U"m", 6}, {U"M", 6}, {U"B", 9}, {U"bn", 9}}};

using Digits = std::array<char, kLongestTypedText + kRoomForExponent>;

bool is_among(char32_t code, Codes codes) { return codes.find(code) != Codes::npos; }

// The double nearest to digits * 10^exponent. One product or quotient of exact numbers is rounded
// correctly (Clinger). strtod() gets no decimal point, which would depend on the locale.
double nearest_double(std::string_view digits, int exponent) {
    if (digits.size() <= kExactDigits && std::abs(exponent) < std::ssize(kExactPowers)) {
        std::int64_t whole = 0;
        for (const char digit : digits) whole = 10 * whole + (digit - '0');
        const auto exact = static_cast<double>(whole);
        return exponent < 0 ? exact / kExactPowers[-exponent] : exact * kExactPowers[exponent];
    }
    Digits text;
    char* out = std::ranges::copy(digits, text.data()).out;
    *out++ = 'e';
    *std::to_chars(out, &text.back(), exponent).ptr = '\0';
    return std::strtod(text.data(), nullptr);
}

// Of a whole number from 2^53 on. Below zero, larger digits must come first.
Place long_size(double nearest, std::string_view digits, Arena& arena) {
    digits.remove_prefix(digits.find_first_not_of("-0"));
    char* const kept = arena.allocate<char>(digits.size());
    std::ranges::transform(digits, kept, [&](char digit) {
        return nearest < 0 ? static_cast<char>('9' - digit + '0') : digit;
    });
    return {nearest, nearest < 0 ? -std::ssize(digits) : std::ssize(digits), {kept, digits.size()}};
}

// The typographic minus, and the full-width forms of East Asian keyboards.
char32_t plain_form(char32_t code) {
    if (code >= 0xff01 && code <= 0xff5e) return code - 0xff01 + '!';
    return code == 0x2212 ? U'-' : code == 0xffe5 ? U'\u00a5' : code;
}

std::size_t digits_at(Codes text, std::size_t at) {
    std::size_t size = 0;
    while (at + size < text.size() && is_digit(text[at + size])) ++size;
    return size;
}

bool take(Codes& rest, Codes wanted) {
    const bool found = rest.starts_with(wanted);
    if (found) rest.remove_prefix(wanted.size());
    return found;
}

Codes after_space(Codes rest) { return rest.substr(!rest.empty() && is_space(rest[0]) ? 1 : 0); }

// Takes a code such as EUR, or a sign with up to two capitals before it. Returns 0 if there is
// none.
std::uint64_t take_currency(Codes& rest) {
    std::size_t size = 0;
    while (size < 2 && size < rest.size() && rest[size] >= 'A' && rest[size] <= 'Z') ++size;
    size = size < rest.size() && is_among(rest[size], kCurrencySigns) ? size + 1 : 0;
    for (const Codes code : kCurrencyCodes) {
        if (size == 0 && rest.starts_with(code)) size = code.size();
    }
    std::uint64_t packed = 0;
    for (const char32_t code : rest.substr(0, size)) packed = packed << 21 | code;
    rest.remove_prefix(size);
    return packed;
}

// Takes digits with whatever marks stand among them.
Codes take_digits(Codes& rest) {
    std::size_t size = 0;
    for (std::size_t at = 0; at < rest.size(); ++at) {
        if (is_digit(rest[at]) || rest[at] == '.' || rest[at] == ',') {
            size = at + 1;
        } else if (at == 0 || !is_among(rest[at], kGroupSpaces)) {
            break;
        }
    }
    const Codes digits = rest.substr(0, size);
    rest.remove_prefix(size);
    return digits;
}

std::optional<int> take_exponent(Codes& rest) {
    Codes after = rest;
    if (!take(after, U"e") && !take(after, U"E")) return {};
    const bool negative = !take(after, U"+") && take(after, U"-");
    const std::size_t size = digits_at(after, 0);
    if (size == 0 || size > kLongestExponent) return {};
    int exponent = 0;
    for (const char32_t digit : after.substr(0, size))
        exponent = 10 * exponent + static_cast<int>(digit - '0');
    rest = after.substr(size);
    return negative ? -exponent : exponent;
}

struct Suffix {
    int power;
    std::uint64_t currency;
};

// What may follow the digits: a power of ten, then a currency.
std::optional<Suffix> read_suffix(Codes rest) {
    const auto ending = [](Codes last, int power) -> std::optional<Suffix> {
        if (last.empty()) return Suffix{power, 0};
        last = after_space(last);
        const std::uint64_t currency = take_currency(last);
        return currency != 0 && last.empty() ? std::optional(Suffix{power, currency})
                                             : std::nullopt;
    };
    for (const auto& [name, power] : kPowers) {
        Codes after = after_space(rest);
        if (!take(after, name)) continue;
        if (const auto found = ending(after, power)) return found;
    }
    return ending(rest, 0);
}

// Whether this is a whole number in groups of three, or in India's groups, as in 12,34,567.
bool is_grouped(Codes whole, char32_t group_mark) {
    const std::size_t lead = digits_at(whole, 0);
    if (lead == 0 || lead > 3 || whole[0] == '0') return false;
    bool in_threes = true, indian = group_mark == ',' && lead <= 2;
    for (std::size_t at = lead; at < whole.size();) {
        const char32_t mark = whole[at];
        const std::size_t size = digits_at(whole, at + 1);
        at += 1 + size;
        in_threes = in_threes && size == 3 && (mark == group_mark || is_among(mark, kGroupSpaces));
        indian = indian && mark == ',' && size == (at == whole.size() ? 3 : 2);
    }
    return in_threes || indian;
}

bool reads_with(Codes digits, char32_t decimal_mark, char32_t group_mark) {
    const Codes whole = digits.substr(0, digits.find(decimal_mark));
    const Codes fraction = digits.substr(std::min(whole.size() + 1, digits.size()));
    if (digits_at(fraction, 0) < fraction.size()) return false;
    if (whole.empty()) return !fraction.empty();
    return digits_at(whole, 0) == whole.size() || is_grouped(whole, group_mark);
}

bool is_code(Codes text) {
    if (text.starts_with('+')) return !is_among('\n', text);
    const Codes magnitude = text.substr(text.starts_with('-') ? 1 : 0);
    if (magnitude.starts_with('0') && digits_at(magnitude, 0) > 1) return !is_among('\n', text);
    const std::size_t size = digits_at(text, 0);
    return size > 0 && size + 1 < text.size() && (text[size] == 'e' || text[size] == 'E') &&
           size + 1 + digits_at(text, size + 1) == text.size();
}

// Scales by moving the exponent, so that 7% is exactly the double 0.07.
Place scaled_size(Codes digits, char32_t decimal_mark, bool negative, std::optional<int> exponent,
                  Arena& arena) {
    Digits plain;
    char* end = plain.data();
    for (const char32_t code : digits) {
        if (is_digit(code)) *end++ = static_cast<char>(code);
    }
    const std::string_view kept(plain.data(), end);
    const std::size_t mark = digits.find(decimal_mark);
    const int decimals = mark == Codes::npos ? 0 : static_cast<int>(digits.size() - mark - 1);
    const double magnitude = nearest_double(kept, exponent.value_or(0) - decimals);
    const double nearest = negative ? -magnitude : magnitude;
    const bool is_long = mark == Codes::npos && !exponent && magnitude >= kExactIntegers;
    return is_long ? long_size(nearest, kept, arena) : size_of(nearest, arena);
}

std::optional<Number> read_decorated(Codes text, DecimalMark decimal, Arena& arena) {
    Codes rest = text;
    const bool positive = take(rest, U"+");
    bool negative = !positive && take(rest, U"-");
    const bool bare_start = !rest.empty() && is_digit(rest[0]);
    const std::uint64_t before = bare_start ? 0 : take_currency(rest);
    if (before != 0 && take(rest = after_space(rest), U"-")) {
        if (positive || negative) return {};
        negative = true;
    }
    const Codes digits = take_digits(rest);
    const bool as_point = reads_with(digits, '.', ','), as_comma = reads_with(digits, ',', '.');
    if (!as_point && !as_comma) return {};
    std::optional<int> exponent = take_exponent(rest);
    const std::optional<Suffix> suffix = read_suffix(rest);
    if (!suffix || (before != 0 && suffix->currency != 0)) return {};
    if (suffix->power != 0) exponent = exponent.value_or(0) + suffix->power;
    DecimalMark mark =
        digits.find_first_of(U".,") == Codes::npos ? DecimalMark::none : DecimalMark::either;
    if (as_point != as_comma) mark = decimal = as_point ? DecimalMark::point : DecimalMark::comma;
    const char32_t decimal_mark = decimal == DecimalMark::comma ? ',' : '.';
    return Number{scaled_size(digits, decimal_mark, negative, exponent, arena),
                  before | suffix->currency, mark, is_code(text)};
}

// The digits of each part, eight bytes wide and the highest first, sort as the parts do.
constexpr std::size_t kPartBytes = 8;

std::uint64_t version_part(std::string_view parts, std::size_t number) {
    std::uint64_t part = 0;
    for (const char byte : parts.substr(std::min(number * kPartBytes, parts.size()), kPartBytes))
        part = part << 8 | static_cast<unsigned char>(byte);
    return part;
}

}  // namespace

Place size_of(double number, Arena& arena) {
    if (std::abs(number) < kExactIntegers) return {number + 0.0};  // -0 becomes 0
    constexpr std::int64_t kEndless = std::numeric_limits<std::int64_t>::max();
    if (std::isinf(number)) return {number, number < 0 ? -kEndless : kEndless};
    Digits text;
    const char* end =
        std::to_chars(text.data(), &text.back(), number, std::chars_format::fixed, 0).ptr;
    return long_size(number, {text.data(), end}, arena);
}

Place size_of(std::int64_t number, Arena& arena) {
    const auto nearest = static_cast<double>(number);
    if (std::abs(nearest) < kExactIntegers) return {nearest};
    return long_size(nearest, spelling_of(number, arena), arena);
}

std::optional<Number> read_number(std::string_view text, DecimalMark decimal, Arena& arena) {
    const bool all_digits = std::ranges::all_of(text, [](char code) { return is_digit(code); });
    if (all_digits && !text.empty() && text.size() <= kExactDigits)
        return Number{.size = {nearest_double(text, 0)},
                      .is_code = text.size() > 1 && text[0] == '0'};
    std::array<char32_t, kLongestTypedText> codes;
    std::size_t size = 0;
    for (std::size_t at = 0; at < text.size(); ++size) {
        if (size == codes.size()) return {};
        codes[size] = plain_form(decode(text, at));
    }
    return size == 0 ? std::nullopt : read_decorated({codes.data(), size}, decimal, arena);
}

bool is_bare_number(std::string_view text) {
    const auto take_one = [&](std::string_view choices) {
        const bool found = !text.empty() && choices.find(text[0]) != std::string_view::npos;
        if (found) text.remove_prefix(1);
        return found;
    };
    const auto take_run = [&] {
        bool any = false;
        while (take_one("0123456789")) any = true;
        return any;
    };
    take_one("+-");
    const bool has_whole = take_run(), has_fraction = take_one(".") && take_run();
    if (!has_whole && !has_fraction) return false;
    if (!take_one("eE")) return text.empty();
    take_one("+-");
    return take_run() && text.empty();
}

std::string_view spelling_of(double number, Arena& arena) {
    Digits text;
    char* const start = text.data();
    if (std::abs(number) < kExactIntegers || std::isinf(number))
        return arena.copy(
            {start, std::to_chars(start, &text.back(), number, std::chars_format::fixed).ptr});
    // The fixed form would have all the exact digits, and not the shortest filled up with zeros.
    char* end = std::to_chars(start, &text.back(), number, std::chars_format::scientific).ptr;
    char* const mark = std::find(start, end, 'e');
    std::size_t exponent = 0;
    std::from_chars(mark + 2, end, exponent);
    const std::size_t size = exponent + (number < 0 ? 2 : 1);
    std::fill(std::remove(start, mark, '.'), start + size, '0');
    return arena.copy({start, size});
}

std::string_view spelling_of(std::int64_t number, Arena& arena) {
    constexpr std::size_t kLongest = 20;
    char* const start = arena.allocate<char>(kLongest);
    return {start, std::to_chars(start, start + kLongest, number).ptr};
}

double widened(float number) {
    if (!std::isfinite(number)) return number;
    std::array<char, kRoomForExponent> text;
    char* const start = text.data();
    char* end =
        std::to_chars(start, &text.back(), std::abs(number), std::chars_format::scientific).ptr;
    char* const mark = std::find(start, end, 'e');
    int exponent = 0;
    std::from_chars(mark + (mark[1] == '+' ? 2 : 1), end, exponent);
    const std::string_view digits(start, std::remove(start, mark, '.'));
    return std::copysign(nearest_double(digits, exponent + 1 - static_cast<int>(digits.size())),
                         number);
}

std::optional<Place> read_version(std::string_view text, Arena& arena) {
    if (text.starts_with('v') || text.starts_with('V')) text.remove_prefix(1);
    if (text.find_first_not_of("0123456789.") != std::string_view::npos) return {};
    char* const start = arena.allocate<char>(kPartBytes * (std::ranges::count(text, '.') + 1));
    char *out = start, *end = start;  // `end` leaves out trailing zeros, so 10 sorts with 10.0.0
    for (std::size_t at = 0; at <= text.size();) {
        const std::size_t next = std::min(text.find('.', at), text.size());
        if (next == at || next - at > kLongestVersionPart) return {};
        std::uint64_t part = 0;
        std::from_chars(text.data() + at, text.data() + next, part);
        for (std::size_t k = kPartBytes; k-- > 0;)
            *out++ = static_cast<char>(part >> (8 * k) & 0xff);
        if (part != 0) end = out;
        at = next + 1;
    }
    return Place{.text = {start, end}};
}

Place version_as_number(const Place& version, Arena& arena) {
    Digits text;
    char* const middle =
        std::to_chars(text.data(), &text.back(), version_part(version.text, 0)).ptr;
    char* const end = std::to_chars(middle, &text.back(), version_part(version.text, 1)).ptr;
    const double size = nearest_double({text.data(), end}, static_cast<int>(middle - end));
    const bool has_more = version.text.size() > 2 * kPartBytes;
    return size_of(has_more ? std::nextafter(size, HUGE_VAL) : size, arena);
}

}  // namespace balloc::serving
