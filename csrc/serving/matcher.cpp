#include "serving/matcher.hpp"

#include <algorithm>

#include "core/check.hpp"

namespace balloc::serving {
namespace {

constexpr std::size_t kShownValue = 60;  // characters of a value in a message

std::string shown(const Cell& cell, Arena& arena) {
    return in_quotes(characters(spelling_of(cell, arena), 0, kShownValue));
}

// A cell's meaning, with no regard to the supply table, unless it is missing. A list has none.
std::optional<Meaning> plain_meaning(const Cell& cell, Arena& arena) {
    Meaning meaning;
    const Shape shape = for_each_member(cell, true, arena, [&](const Cell& single) {
        meaning = meaning_of(single, cell.notation, false, arena);
    });
    if (shape == Shape::missing) return {};
    return shape == Shape::single ? meaning : Meaning{};
}

}  // namespace

Matcher::Matcher(std::shared_ptr<const RuleIndex> rules, std::optional<Flights> flights,
                 Clock clock, View<std::string> reads)
    : rules_(std::move(rules)),
      flights_(std::move(flights)),
      clock_(std::move(clock)),
      fields_(rules_->fields()) {
    Arena arena;
    if (flights_) time_ = fields_.add("time");
    const auto add_name = [&](std::string_view name) {
        const Index field = fields_.add(header_key(name, arena));
        if (names_.add(name) == count(field_of_name_)) field_of_name_.push_back(field);
        return field;
    };
    for (const std::string& name : reads) {
        const Index field = add_name(name);
        if (fields_[field] == "time") time_ = field;
    }
    for (Index k = 0; k < rules_->spellings().size(); ++k) add_name(rules_->spellings()[k]);
    if (time_ != kNone) add_name("time");
}

Index Matcher::field(std::string_view name) const {
    Arena arena;
    return field(name, arena);
}

Index Matcher::field(std::string_view name, Arena& arena) const {
    const Index known = names_.find(name);
    return known != kNone ? field_of_name_[known] : fields_.find(header_key(name, arena));
}

const Reading* Matcher::meaningful_reading(Index field) const {
    const std::vector<Attribute>& attributes = rules_->attributes();
    if (field < count(attributes) && !attributes[field].needs_only_text())
        return &attributes[field].reading();
    return field >= count(attributes) || fields_[field] == "time" ? &plain_ : nullptr;
}

std::string_view Matcher::name_of(Index field) const {
    const auto found = std::ranges::find(field_of_name_, field);
    return found == field_of_name_.end()
               ? fields_[field]
               : names_[static_cast<Index>(found - field_of_name_.begin())];
}

void Matcher::read_time(Request& request) const {
    const Cell& cell = request.cells_[time_];
    Arena& arena = request.space_.arena;
    request.instant = request.local = kNoTime;
    if (flights_ && cell.kind() == Cell::Kind::absent)
        throw BadInput("the contracts have flights, so an impression needs a 'time'");
    const std::optional<Meaning> meaning = plain_meaning(cell, arena);
    if (!meaning) return;
    if (!meaning->is(SpelledTime::Kind::moment)) {
        throw BadInput("impression " + std::to_string(request.row) + ": time is " +
                       shown(cell, arena) + ", " +
                       (meaning->is(SpelledTime::Kind::undecided)
                            ? ambiguous_date(meaning->time, arena)
                            : "which is no date; write it as 2027-03-02 or 2027-03-02 14:30"));
    }
    const Moment& moment = meaning->time.moment;
    const Instant given = moment.instant().ticks();
    request.instant = moment.zoned ? given : clock_.instant(given);
    request.local = clock_.local(request.instant);
}

View<Index> Matcher::match(Request& request) const {
    BALLOC_CHECK(&request.matcher_ == this);
    request.space_.arena.reset();
    if (time_ != kNone) read_time(request);
    const View<Block> running =
        flights_ ? flights_->running(request.instant, request.flights_) : View<Block>();
    const View<Block> met = rules_->match(request.cells_, request.space_, request.state_, running);
    request.accepted_ = list_bits(met, request.accepting_.data());
    BALLOC_CHECK(request.accepted_ <= contracts());
    return View<Index>(request.accepting_).first(request.accepted_);
}

Request::Request(const Matcher& matcher)
    : matcher_(matcher),
      cells_(matcher.fields().size()),
      space_(matcher.rules().new_workspace()),
      state_(matcher.rules().new_state()),
      flights_(matcher.flights_ ? matcher.flights_->new_memory() : Flights::Memory{}),
      accepting_(matcher.contracts() + kListingSlack),
      is_excluded_(matcher.contracts()) {}

void Request::clear() {
    std::ranges::fill(cells_, Cell());
    arena.reset();
    row = 0, accepted_ = 0;
}

View<Index> Request::without(View<Index> excluded) {
    if (!excluded.empty()) {
        for (const Index contract : excluded) is_excluded_[contract] = 1;
        const auto end =
            std::remove_if(accepting_.begin(), accepting_.begin() + accepted_,
                           [&](Index contract) { return is_excluded_[contract] != 0; });
        accepted_ = static_cast<Index>(end - accepting_.begin());
        for (const Index contract : excluded) is_excluded_[contract] = 0;
    }
    return View<Index>(accepting_).first(accepted_);
}

double Request::number(Index field) {
    const std::optional<Meaning> meaning =
        has(field) ? plain_meaning(cells_[field], space_.arena) : std::nullopt;
    if (!meaning) return std::numeric_limits<double>::quiet_NaN();
    if (meaning->number) return meaning->number->size.major;
    throw BadInput("an impression's " + std::string(matcher_.name_of(field)) + " is " +
                   shown(cells_[field], space_.arena) + ", which is not a number");
}

void Request::classify(std::vector<Index>& signature) {
    space_.arena.reset();
    matcher_.rules().classify(cells_, space_, signature);
}

}  // namespace balloc::serving
