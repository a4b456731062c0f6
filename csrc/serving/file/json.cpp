#include "serving/file/json.hpp"

#include <array>
#include <charconv>
#include <cmath>

#include "serving/values/numbers.hpp"

namespace balloc::serving {

class Json::Reader {
  public:
    explicit Reader(std::string_view text) : rest_(text) {}

    Json whole() {
        Json json = value(0);
        skip_blanks();
        require(rest_.empty());
        return json;
    }

  private:
    static constexpr int kDeepest = 16;  // a plan nests four deep

    static void require(bool condition) {
        if (!condition) throw BadInput("it is not valid JSON");
    }

    void skip_blanks() {
        rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t\r\n"), rest_.size()));
    }

    bool take(std::string_view wanted) {
        skip_blanks();
        const bool found = rest_.starts_with(wanted);
        if (found) rest_.remove_prefix(wanted.size());
        return found;
    }

    Json value(int depth) {
        require(depth <= kDeepest);
        Json json;
        if (take("\"")) {
            json.kind_ = Kind::text, json.text_ = rest_of_text();
        } else if (take("[")) {
            json.kind_ = Kind::array;
            parts("]", [&] { json.parts_.push_back(value(depth + 1)); });
        } else if (take("{")) {
            json.kind_ = Kind::object;
            parts("}", [&] {
                require(take("\""));
                std::string name = rest_of_text();
                require(take(":"));
                json.parts_.emplace_back(value(depth + 1)).name_ = std::move(name);
            });
        } else if (!take("null")) {
            json.text_ = rest_.substr(0, rest_.find_first_of(",]} \t\r\n"));
            rest_.remove_prefix(json.text_.size());
            json.kind_ =
                json.text_ == "true" || json.text_ == "false" ? Kind::boolean : Kind::number;
            require(json.kind_ == Kind::boolean || is_bare_number(json.text_));
        }
        return json;
    }

    template <class Part>
    void parts(std::string_view closing, Part part) {
        if (take(closing)) return;
        do {
            part();
        } while (take(","));
        require(take(closing));
    }

    std::string rest_of_text() {
        constexpr std::string_view kEscapes = "\"\\/bfnrt", kEscaped = "\"\\/\b\f\n\r\t";
        std::string text;
        while (true) {
            const auto stop =
                std::ranges::find_if(rest_, [](char byte) { return byte == '"' || byte == '\\'; });
            require(stop != rest_.end());
            text.append(rest_.begin(), stop);
            rest_ = {stop, rest_.end()};
            if (take("\"")) return text;
            if (rest_.starts_with("\\u")) {
                std::array<char, kLongestCharacter> bytes{};
                text.append(bytes.data(), encode(escaped_character(), bytes.data()));
                continue;
            }
            require(rest_.size() > 1 && kEscapes.find(rest_[1]) != std::string_view::npos);
            text += kEscaped[kEscapes.find(rest_[1])];
            rest_.remove_prefix(2);
        }
    }

    // The code of a \uXXXX at the front, if there is one.
    [[nodiscard]] std::optional<char32_t> next_unit() const {
        std::uint32_t unit = 0;
        if (rest_.size() < kUnitBytes || !rest_.starts_with("\\u")) return {};
        const char* end = rest_.data() + kUnitBytes;
        return std::from_chars(rest_.data() + 2, end, unit, 16).ptr == end
                   ? std::optional<char32_t>(unit)
                   : std::nullopt;
    }

    // A pair of surrogates is one character, and a lone one stands for itself.
    char32_t escaped_character() {
        constexpr char32_t kFirstHigh = 0xd800, kFirstLow = 0xdc00, kHalves = 0x400;
        const std::optional<char32_t> first = next_unit();
        if (!first) throw BadInput("it is not valid JSON");
        rest_.remove_prefix(kUnitBytes);
        const char32_t second = next_unit().value_or(0);
        if (*first - kFirstHigh >= kHalves || second - kFirstLow >= kHalves) return *first;
        rest_.remove_prefix(kUnitBytes);
        return 0x10000 + (*first - kFirstHigh) * kHalves + (second - kFirstLow);
    }

    static constexpr std::size_t kUnitBytes = 6;
    std::string_view rest_;
};

Json Json::parse(std::string_view text) {
    if (!is_ascii(text) && !is_utf8(text)) throw BadInput("it is not UTF-8");
    return Reader(text).whole();
}

void Json::expect(Kind kind, const char* described) const {
    if (kind_ == kind) return;
    throw BadInput((name_.empty() ? "a value" : in_quotes(name_)) + " is missing or is not " +
                   described);
}

bool Json::boolean() const {
    expect(Kind::boolean, "true or false");
    return text_ == "true";
}

double Json::number() const {
    expect(Kind::number, "a number");
    Arena arena;
    const std::optional<Number> found = read_number(text_, DecimalMark::point, arena);
    if (!found || !std::isfinite(found->size.major)) throw BadInput("a number is out of range");
    return found->size.major;
}

std::int64_t Json::integer() const {
    expect(Kind::number, "a whole number");
    std::int64_t value = 0;
    const char* end = text_.data() + text_.size();
    const auto [last, fault] = std::from_chars(text_.data(), end, value);
    if (last != end || fault != std::errc()) throw BadInput("a whole number is out of range");
    return value;
}

const std::string& Json::text() const {
    expect(Kind::text, "text");
    return text_;
}

View<Json> Json::items() const {
    expect(Kind::array, "a list");
    return parts_;
}

View<Json> Json::members() const {
    expect(Kind::object, "an object");
    return parts_;
}

const Json& Json::operator[](std::string_view name) const {
    static const Json& absent = *new Json();  // never destroyed, since a thread may outlive main()
    const Json* found = &absent;
    for (const Json& member : members()) {
        if (member.name_ == name) found = &member;
    }
    return *found;
}

}  // namespace balloc::serving
