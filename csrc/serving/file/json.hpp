// JSON, as far as a plan file needs it: read once, and then looked at.
#pragma once

#include <functional>

#include "core/types.hpp"
#include "serving/values/text.hpp"

namespace balloc::serving {

// Every call throws BadInput if the text, or the value, is not of the kind that it expects.
class Json {
  public:
    [[nodiscard]] static Json parse(std::string_view text);

    [[nodiscard]] bool is_null() const { return kind_ == Kind::null; }
    [[nodiscard]] bool boolean() const;
    [[nodiscard]] double number() const;  // it is finite
    [[nodiscard]] std::int64_t integer() const;
    [[nodiscard]] const std::string& text() const;
    [[nodiscard]] View<Json> items() const;

    // Of an object. A member's name is its `name()`, and one that is absent is null.
    [[nodiscard]] View<Json> members() const;
    [[nodiscard]] const Json& operator[](std::string_view name) const;
    [[nodiscard]] const std::string& name() const { return name_; }

    // An array's items, each through a function such as &Json::number.
    template <class Read>
    [[nodiscard]] auto each(Read read) const {
        std::vector<std::decay_t<std::invoke_result_t<Read, const Json&>>> values;
        for (const Json& item : items()) values.push_back(std::invoke(read, item));
        return values;
    }

  private:
    class Reader;
    enum class Kind : std::uint8_t { null, boolean, number, text, array, object };

    void expect(Kind kind, const char* described) const;

    Kind kind_ = Kind::null;
    std::string name_, text_;  // the second also holds the spelling of a number or a boolean
    std::vector<Json> parts_;
};

}  // namespace balloc::serving
