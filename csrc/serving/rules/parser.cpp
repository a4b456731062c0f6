#include "serving/rules/parser.hpp"

namespace balloc::serving {
namespace {

constexpr std::size_t kNowhere = std::string_view::npos;
constexpr std::size_t kShownCharacters = 40;  // of a token, and on each side of a fault

// The quotes that word processors and spreadsheets type.
constexpr char32_t kOpenSingle = 0x2018, kCloseSingle = 0x2019;
constexpr char32_t kOpenDouble = 0x201c, kCloseDouble = 0x201d, kOpenLow = 0x201e;
constexpr std::size_t kTypedQuoteBytes = 3;

bool is_sign(char32_t code) {
    return code == ',' || code == '(' || code == ')' || (code >= '<' && code <= '>');
}

// The place of the first of two characters from `at` on, if it is wanted. It is not if it is
// `second`, unless `either`.
std::size_t find_quote(std::string_view text, std::size_t at, char32_t first, char32_t second,
                       bool either) {
    while (at < text.size()) {
        const std::size_t start = at;
        const char32_t code = decode(text, at);
        if (code == first || code == second) return code == first || either ? start : kNowhere;
    }
    return kNowhere;
}

// A closing single quote is also the apostrophe, so it closes its own kind only at a word's end.
std::size_t find_closing_single(std::string_view text, std::size_t at) {
    while ((at = find_quote(text, at, kCloseSingle, kOpenSingle, false)) != kNowhere) {
        std::size_t after = at + kTypedQuoteBytes;
        const char32_t next = after < text.size() ? decode(text, after) : U' ';
        if (is_space(next) || is_sign(next) || next == '!') break;
        at += kTypedQuoteBytes;
    }
    return at;
}

std::size_t closing_typed_quote(std::string_view text, std::size_t inside, char32_t opening) {
    const std::size_t own = opening == kOpenSingle ? find_closing_single(text, inside)
                                                   : find_quote(text, inside, kCloseDouble,
                                                                kOpenDouble, opening == kOpenLow);
    if (own != kNowhere || opening == kOpenLow) return own;
    return find_quote(text, inside, kCloseSingle, kCloseDouble, true);
}

std::size_t end_of_word(std::string_view text, std::size_t at) {
    for (std::size_t next = at; at < text.size(); at = next) {
        const char32_t code = decode(text, next);
        if (is_space(code) || is_sign(code) || (code == '!' && text.substr(next).starts_with('=')))
            break;
    }
    return at;
}

}  // namespace

// Recursive descent, with one token of look-ahead.
class ParsedRules::Parser {
  public:
    Parser(std::string_view text, ParsedRules& rules)
        : text_(text), rules_(rules), formulas_(rules.formulas_) {
        advance();
    }

    void whole() {
        if (kind_ == Token::end) return formulas_.close(formulas_.open(Formulas::Kind::all));
        junction("or", false, 0);
        if (kind_ != Token::end) unexpected("'and', 'or' or the end");
    }

  private:
    enum class Token : std::uint8_t { sign, word, quoted, end };

    void advance() {
        at_ = next_ = skip_spaces(text_, next_);
        if (at_ == text_.size()) return set_token(Token::end, at_);
        const std::string_view pair = text_.substr(at_, 2);
        if (pair == "<=" || pair == ">=" || pair == "!=" || pair == "<>" || pair == "==")
            return set_token(Token::sign, at_ + 2);
        std::size_t inside = at_;
        const char32_t first = decode(text_, inside);
        if (is_sign(first)) return set_token(Token::sign, inside);
        const bool is_plain = first == '\'' || first == '"';
        if (!is_plain && first != kOpenSingle && first != kOpenDouble && first != kOpenLow)
            return set_token(Token::word, end_of_word(text_, at_));
        const std::size_t closing =
            is_plain ? closing_quote(text_, at_) : closing_typed_quote(text_, inside, first);
        if (closing == kNowhere) fail("a quote is never closed");
        token_ = is_plain ? unquoted(text_, at_, closing, rules_.arena_)
                          : text_.substr(inside, closing - inside);
        kind_ = Token::quoted, next_ = closing + (inside - at_), at_ = inside;
    }

    void set_token(Token kind, std::size_t end) {
        kind_ = kind, token_ = text_.substr(at_, end - at_), next_ = end;
    }

    bool take(std::string_view wanted) {
        const bool found = kind_ != Token::quoted && is_word(token_, wanted);
        if (found) advance();
        return found;
    }

    void expect(std::string_view wanted, const char* described) {
        if (!take(wanted)) unexpected(described);
    }

    std::string_view name(const char* what) {
        if (kind_ == Token::sign || kind_ == Token::end) unexpected(what);
        const std::string_view found = token_;
        advance();
        return found;
    }

    Index open(bool every) {
        return formulas_.open(every ? Formulas::Kind::all : Formulas::Kind::any);
    }

    void junction(std::string_view word, bool negated, int depth) {
        const Index node = open((word == "and") != negated);
        do {
            word == "or" ? junction("and", negated, depth) : one(negated, depth);
        } while (take(word));
        formulas_.close(node);
    }

    void one(bool negated, int depth) {
        while (take("not")) negated = !negated;
        if (!take("(")) return test(name("a column"), negated);
        if (depth == kDeepestBrackets)
            fail("brackets nest deeper than the limit of " + std::to_string(kDeepestBrackets));
        junction("or", negated, depth + 1);
        expect(")", "'and', 'or' or ')'");
    }

    void test(std::string_view column_name, bool negated) {
        const Index column = rules_.columns_.add(column_name);
        if (kind_ == Token::sign && token_.find_first_of("(),") == kNowhere) {
            const bool differs = token_ == "!=" || token_ == "<>";
            const auto named =
                std::ranges::find(kOperatorNames, differs || token_ == "==" ? "=" : token_);
            advance();
            join_digits();
            return compare(column, static_cast<Operator>(named - kOperatorNames.begin()),
                           negated != differs);
        }
        const bool asks_if_missing = take("is");
        negated = negated != take("not");
        if (asks_if_missing) {
            expect("missing", "'missing'");
            return rules_.add_test(column, Operator::missing, "", false, negated);
        }
        if (take("like")) return compare(column, Operator::like, negated);
        if (!take("in"))
            unexpected("an operator such as '=', 'in', 'like' or 'is' after " +
                       in_quotes(column_name));
        expect("(", "'('");
        const Index node = open(negated);
        do {
            compare(column, Operator::equals, negated);
        } while (take(","));
        expect(")", "',' or ')'");
        formulas_.close(node);
    }

    // Outside a list of values, a comma between digits is part of the number.
    void join_digits() {
        if (kind_ != Token::word || !is_digit(token_.back())) return;
        while (next_ + 1 < text_.size() && text_[next_] == ',' && is_digit(text_[next_ + 1]))
            set_token(Token::word, end_of_word(text_, next_ + 1));
    }

    void compare(Index column, Operator relation, bool negated) {
        const bool quoted = kind_ != Token::word;
        rules_.add_test(column, relation, tidy(name("a value"), rules_.arena_), quoted, negated);
    }

    [[noreturn]] void unexpected(const std::string& wanted) const {
        const std::string found =
            kind_ == Token::end ? "the end" : in_quotes(characters(token_, 0, kShownCharacters));
        fail("expected " + wanted + ", but found " + found);
    }

    [[noreturn]] void fail(const std::string& fault) const {
        const std::size_t at = count_characters(text_.substr(0, at_));
        const std::string_view near =
            characters(text_, at - std::min(at, kShownCharacters), at + kShownCharacters);
        throw BadInput(": " + fault + ", at character " + std::to_string(at + 1) + " of " +
                       in_quotes(near));
    }

    std::string_view text_, token_;
    ParsedRules& rules_;
    Formulas& formulas_;
    Token kind_ = Token::end;
    std::size_t at_ = 0, next_ = 0;  // where the token begins, and where the search goes on
};

void ParsedRules::add(std::string_view rule) {
    if (rule.size() > kLongestRule && count_characters(rule) > kLongestRule)
        throw BadInput(" is longer than the limit of 1,000,000 characters");
    // A rule has fewer nodes than bytes, but for the junctions that are open.
    if (formulas_.nodes.size() + rule.size() > std::numeric_limits<Index>::max() / 4)
        throw BadInput(" is one too many: together the rules have too many conditions");
    formulas_.roots.push_back(count(formulas_.nodes));
    Parser(rule, *this).whole();
    arena_.reset();
}

void ParsedRules::add_test(Index column, Operator relation, std::string_view value, bool quoted,
                           bool negated) {
    const std::array<Index, 3> key{column, 2 * static_cast<Index>(relation) + (quoted ? 1 : 0),
                                   values_.add(value)};
    const Index test = test_keys_.add(bytes_of<Index>(key));
    if (test == count(tests_))
        tests_.push_back({column, relation, quoted, key[2], count(formulas_.roots) - 1});
    formulas_.add_leaf(2 * test + (negated ? 1 : 0));
}

}  // namespace balloc::serving
