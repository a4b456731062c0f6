#include "serving/rules/attribute.hpp"

#include <algorithm>
#include <bit>

#include "core/check.hpp"

namespace balloc::serving {
namespace {

using TimeKind = SpelledTime::Kind;

// A number's text, but for the zeros of 25.00, which nobody tells apart from 25.
std::string_view without_zero_fraction(std::string_view text) {
    const std::size_t last = text.find_last_not_of('0');
    const bool has_one =
        last != std::string_view::npos && last + 1 < text.size() && text[last] == '.';
    return has_one ? text.substr(0, last) : text;
}

template <class Kind>
std::string_view key_bytes(Kind kind, const Place& place, std::uint64_t currency, Arena& arena) {
    const std::array<std::uint64_t, 4> head{static_cast<std::uint64_t>(kind), currency,
                                            std::bit_cast<std::uint64_t>(place.major),
                                            static_cast<std::uint64_t>(place.minor)};
    char* const start = arena.allocate<char>(sizeof head + place.text.size());
    std::memcpy(start, head.data(), sizeof head);
    return {start, std::ranges::copy(place.text, start + sizeof head).out};
}

Place place_of_day(std::int64_t day) { return {static_cast<double>(day)}; }

}  // namespace

void Attribute::Lookup::add(std::string_view key, Index input) {
    const Index number = keys_.add(key);
    if (number == count(first_)) first_.push_back({input, kNone});
    if (first_[number].input == input) return;
    further_.push_back(first_[number]);
    first_[number] = {input, count(further_) - 1};
}

void Attribute::Lookup::signal(std::string_view key, Signals& signals) const {
    const Index number = keys_.find(key);
    if (number == kNone) return;
    for (Entry entry = first_[number];; entry = further_[entry.next]) {
        signals.turn_on(entry.input);
        if (entry.next == kNone) return;
    }
}

Index Attribute::Ruler::rank(const Place& place) const {
    const auto found = std::lower_bound(limits.begin(), limits.end(), place);
    const bool is_level = found != limits.end() && *found == place;
    return 2 * static_cast<Index>(found - limits.begin()) + (is_level ? 1 : 0);
}

Attribute::Attribute(std::string name, Reading reading, const ParsedRules& rules, View<Index> tests,
                     Wiring& wiring)
    : name_(std::move(name)), reading_(std::move(reading)), missing_(wiring.switches++) {
    for (const std::string& level : reading_.levels) levels_.add(level);
    for (const std::string& text : reading_.exact) exact_.add(text);
    std::vector<Bound> bounds;
    for (const Index number : tests) {
        const Test& test = rules.tests()[number];
        std::string_view text = rules.values()[test.value];
        if (reading_.weekday) text = as_weekday(text);
        if (is_order(test.relation)) {
            bounds.push_back(bound_of(number, test.relation, text));
            continue;
        }
        const Index input = test.relation == Operator::missing ? missing_ : wiring.switches++;
        wiring.literals[2 * number] = {Literal::Kind::on, input, kNone, missing_};
        wiring.literals[2 * number + 1] = {Literal::Kind::off, input, missing_, missing_};
        if (test.relation == Operator::like) patterns_.add(text, input);
        if (test.relation == Operator::equals) add_operand(text, test.quoted, input);
        names_lists_ |=
            text.starts_with('[') || (test.relation == Operator::like && text.starts_with('*'));
    }
    add_bounds(bounds, wiring);
    const auto is_of_text = [](const Ruler& ruler) { return ruler.scale <= Scale::level; };
    const bool drops_zeros = !by_spelling_.empty() && (reading_.versions || !exact_.empty());
    needs_only_text_ =
        std::ranges::all_of(rulers_, is_of_text) && by_meaning_.empty() && !drops_zeros;
    needs_text_ =
        std::ranges::any_of(rulers_, is_of_text) || !by_spelling_.empty() || patterns() > 0;
    compares_sizes_ |= has_ruler(Scale::number) && !reading_.versions;
}

void Attribute::add_operand(std::string_view text, bool quoted, Index input) {
    const auto add = [&](Key key, const Place& place, std::uint64_t currency = 0) {
        by_meaning_.add(key_bytes(key, place, currency, limits_text_), input);
        keys_in_use_ |= 1U << static_cast<int>(key);
    };
    by_spelling_.add(text, input);
    const Meaning operand = operand_meaning(text, reading_, limits_text_);
    const Moment& moment = operand.time.moment;
    if (const std::optional<Number>& number = operand.number) {
        // An operand that reads both ways is matched by its spelling, so nothing need be decided.
        compares_sizes_ |= number->mark != DecimalMark::either;
        if (number->is_code) return;
        if (reading_.versions || (quoted && exact_.find(text) != kNone))
            return by_spelling_.add(without_zero_fraction(text), input);
        if (number->currency == 0) return add(Key::size, number->size);
        add(Key::money, number->size, number->currency);  // $5 is 5, but is not 5 euros
        add(Key::money, number->size);
    } else if (operand.is(TimeKind::moment) && moment.days > 0) {
        add(moment.days == 1 ? Key::day : Key::month, place_of_day(moment.local.day()));
    } else if (levels_.find(text) != kNone) {
        return;  // a category that is spelled as a time is only a name
    } else if (operand.is(TimeKind::moment)) {
        add(moment.zoned ? Key::instant : Key::local_time, moment.instant().place());
    } else if (operand.is(TimeKind::time_of_day)) {
        add(Key::time_of_day, moment.local.place());
    }
}

Attribute::Scale Attribute::scale_of(std::string_view text, const Meaning& operand) {
    if (levels_.find(text) != kNone) return Scale::level;
    if (operand.version || (reading_.versions && read_version(text, limits_text_)))
        return Scale::version;
    if (operand.number) return Scale::number;
    if (operand.is(TimeKind::none)) return Scale::text;
    if (operand.is(TimeKind::time_of_day)) return Scale::time_of_day;
    return operand.time.moment.zoned ? Scale::instant : Scale::local_time;
}

Attribute::Bound Attribute::bound_of(Index test, Operator relation, std::string_view text) {
    text = limits_text_.copy(text);
    const Meaning operand = operand_meaning(text, reading_, limits_text_);
    const Scale scale = scale_of(text, operand);
    std::optional<Place> limit = place_of(text, operand, scale, limits_text_);
    if (!limit) {
        throw BadInput("a rule's value for " + name_ + " is " + in_quotes(text) + ", " +
                       ambiguous_date(operand.time, limits_text_));
    }
    // A date stands for its whole day, so it is passed only when the next one begins.
    const int days = scale == Scale::local_time ? operand.time.moment.days : 0;
    if (days > 0 && (relation == Operator::at_most || relation == Operator::above)) {
        relation = relation == Operator::above ? Operator::at_least : Operator::below;
        limit = operand.time.moment.local.plus(days * kSecondsPerDay).place();
    }
    return {test, scale, relation, *limit};
}

void Attribute::add_bounds(View<Bound> bounds, Wiring& wiring) {
    const auto ruler_of = [&](const Bound& bound) -> Ruler& {
        const auto found = std::ranges::find(rulers_, bound.scale, &Ruler::scale);
        if (found != rulers_.end()) return *found;
        wiring.dials += 2;
        return rulers_.emplace_back(Ruler{bound.scale, wiring.dials - 2, {}});
    };
    for (const Bound& bound : bounds) ruler_of(bound).limits.push_back(bound.limit);
    for (Ruler& ruler : rulers_) {
        std::sort(ruler.limits.begin(), ruler.limits.end());
        ruler.limits.erase(std::unique(ruler.limits.begin(), ruler.limits.end()),
                           ruler.limits.end());
    }
    for (const Bound& bound : bounds) {
        const Ruler& ruler = ruler_of(bound);
        // Some member is above a limit if the greatest is, and below it if the least is.
        const bool wants_above =
            bound.relation == Operator::above || bound.relation == Operator::at_least;
        const bool limit_is_low =
            bound.relation == Operator::above || bound.relation == Operator::at_most;
        const Index dial = ruler.dial + (wants_above ? 1 : 0);
        const Index first_above = ruler.rank(bound.limit) + (limit_is_low ? 1 : 0);
        const Literal above{Literal::Kind::at_least, dial, first_above, missing_};
        const Literal below{Literal::Kind::at_most, dial, first_above - 1, missing_};
        wiring.literals[2 * bound.test] = wants_above ? above : below;
        wiring.literals[2 * bound.test + 1] = wants_above ? below : above;
    }
}

bool Attribute::has_ruler(Scale scale) const {
    return std::ranges::find(rulers_, scale, &Ruler::scale) != rulers_.end();
}

bool Attribute::tests_time_of_day() const {
    return has_ruler(Scale::time_of_day) || has_key(Key::time_of_day);
}

std::optional<Place> Attribute::place_of(std::string_view text, const Meaning& meaning, Scale scale,
                                         Arena& arena) const {
    const Moment& moment = meaning.time.moment;
    switch (scale) {
        case Scale::text:
            return Place{.text = text};
        case Scale::version:
            return read_version(text, arena);
        case Scale::level:
            if (const Index level = levels_.find(text); level != kNone)
                return Place{.minor = level};
            break;
        case Scale::number:
            if (meaning.number) return meaning.number->size;
            if (meaning.version) return version_as_number(*meaning.version, arena);
            break;
        case Scale::local_time:
        case Scale::instant:
            if (!meaning.is(TimeKind::moment)) break;
            return (scale == Scale::instant ? moment.instant() : moment.local).place();
        case Scale::time_of_day:
            if (meaning.is(TimeKind::time_of_day)) return moment.local.place();
            if (meaning.is(TimeKind::moment)) return moment.local.of_day().place();
            break;
    }
    return {};
}

template <class Visit>
void Attribute::for_each_key(const Meaning& meaning, Arena& arena, Visit visit) const {
    const auto offer = [&](Key key, const Place& place, std::uint64_t currency = 0) {
        if (has_key(key)) visit(key_bytes(key, place, currency, arena));
    };
    const Moment& moment = meaning.time.moment;
    if (meaning.number && !meaning.number->is_code) {
        offer(Key::size, meaning.number->size);
        offer(Key::money, meaning.number->size, meaning.number->currency);
    } else if (meaning.is(TimeKind::time_of_day)) {
        offer(Key::time_of_day, moment.local.place());
    } else if (meaning.is(TimeKind::moment)) {
        offer(Key::instant, moment.instant().place());
        offer(Key::local_time, moment.local.place());
        offer(Key::time_of_day, moment.local.of_day().place());
        offer(Key::day, place_of_day(moment.local.day()));
        offer(Key::month, place_of_day(month_start(moment.local.day())));
    }
}

void Attribute::match_spelling(std::string_view text, Workspace& space, Signals& signals) const {
    if (!by_spelling_.empty()) by_spelling_.signal(text, signals);
    if (patterns() > 0)
        patterns_.search(text, space.marks, [&](Index input) { signals.turn_on(input); });
}

void Attribute::match_meaning(std::string_view text, const Meaning& meaning, Arena& arena,
                              Signals& signals) const {
    if (meaning.is(TimeKind::undecided)) {
        bool matters = has_ruler(Scale::local_time) || has_ruler(Scale::instant);
        for (const Moment& moment : {meaning.time.moment, meaning.time.month_first}) {
            for_each_key({.time = {TimeKind::moment, moment}}, arena,
                         [&](std::string_view key) { matters |= by_meaning_.has(key); });
        }
        if (matters)
            throw BadInput(name_ + " is " + in_quotes(text) + ", " +
                           ambiguous_date(meaning.time, arena));
    }
    if (meaning.number && !meaning.number->is_code && (reading_.versions || !exact_.empty()))
        by_spelling_.signal(without_zero_fraction(text), signals);
    if (keys_in_use_ != 0)
        for_each_key(meaning, arena,
                     [&](std::string_view key) { by_meaning_.signal(key, signals); });
}

void Attribute::read(const Cell& cell, Workspace& space, Signals& signals) const {
    Arena& arena = space.arena;
    std::array<Index, kScales> least, greatest;
    greatest.fill(kNone);
    const auto rank = [&](std::string_view text, const Meaning& meaning) {
        for (std::size_t k = 0; k < rulers_.size(); ++k) {
            const std::optional<Place> place = place_of(text, meaning, rulers_[k].scale, arena);
            if (!place) continue;
            const Index own = rulers_[k].rank(*place);
            least[k] = greatest[k] == kNone ? own : std::min(least[k], own);
            greatest[k] = std::max(greatest[k], own);
        }
    };
    const Shape shape =
        for_each_member(cell, reading_.bracketed_words, arena, [&](const Cell& single) {
            std::string_view text = single.text();
            if (text.empty() && needs_text_) text = spelling_of(single, arena);
            if (reading_.weekday) text = as_weekday(text);
            match_spelling(text, space, signals);
            if (needs_only_text_) return rulers_.empty() ? void() : rank(text, {});
            Meaning meaning = meaning_of(single, cell.notation.or_else(reading_.notation),
                                         reading_.codes.value_or(false), arena);
            if (reading_.clock && meaning.is(TimeKind::moment))
                meaning.time.moment = reading_.clock->shown(meaning.time.moment);
            match_meaning(text, meaning, arena, signals);
            rank(text, meaning);
        });
    if (shape == Shape::missing) signals.turn_on(missing_);
    // A list's own spelling counts too, so that a text such as "[not set]" can be named.
    if (shape == Shape::list && names_lists_)
        match_spelling(spelling_of(cell, arena), space, signals);
    for (std::size_t k = 0; k < rulers_.size(); ++k) {
        if (greatest[k] == kNone) continue;
        BALLOC_CHECK(least[k] <= greatest[k]);
        signals.set_dial(rulers_[k].dial, least[k]);
        signals.set_dial(rulers_[k].dial + 1, greatest[k]);
    }
}

}  // namespace balloc::serving
