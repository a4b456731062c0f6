// The grammar of a rule. Negations are pushed down to the tests as it is read.
//
//   rule = all ("or" all)*
//   all  = one ("and" one)*
//   one  = "not" one | "(" rule ")" | column test
//   test = operator value | ["not"] "in" "(" values ")" | ["not"] "like" value
//        | "is" ["not"] "missing"
#pragma once

#include <array>

#include "serving/rules/formulas.hpp"
#include "serving/values/text.hpp"
#include "serving/values/text_table.hpp"

namespace balloc::serving {

inline constexpr std::size_t kLongestRule = 1'000'000;  // characters
inline constexpr int kDeepestBrackets = 100;

enum class Operator : std::uint8_t { below, at_most, above, at_least, equals, like, missing };
inline constexpr std::array<std::string_view, 7> kOperatorNames{
    "<", "<=", ">", ">=", "=", "like", "missing"};

[[nodiscard]] inline bool is_order(Operator relation) { return relation < Operator::equals; }

// A test of one column. A missing value fails it, negated or not, unless it tests for that.
struct Test {
    Index column;
    Operator relation;
    bool quoted;
    Index value;
    Index first_rule;  // that has it
};

// Rules, with each distinct test stored once. Literal 2t is test t, and 2t + 1 its negation.
class ParsedRules {
  public:
    // Throws BadInput, with a message that is meant to follow the words that name the rule.
    // Nothing may be added after that.
    void add(std::string_view rule);

    [[nodiscard]] const Formulas& formulas() const { return formulas_; }
    [[nodiscard]] const std::vector<Test>& tests() const { return tests_; }
    [[nodiscard]] const TextTable& columns() const { return columns_; }  // as the rules spell them
    [[nodiscard]] const TextTable& values() const { return values_; }    // tidy

  private:
    class Parser;

    void add_test(Index column, Operator relation, std::string_view value, bool quoted,
                  bool negated);

    Formulas formulas_;
    std::vector<Test> tests_;
    TextTable columns_, values_, test_keys_;
    Arena arena_;
};

}  // namespace balloc::serving
