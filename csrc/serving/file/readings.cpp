#include "serving/file/readings.hpp"

namespace balloc::serving {
namespace {

Notation notation_in(const Json& fields) {
    const Json &mark = fields["decimal"], &order = fields["date_order"];
    if (!mark.is_null() && mark.text() != "point" && mark.text() != "comma")
        throw BadInput("a decimal mark is neither 'point' nor 'comma'");
    const DecimalMark decimal =
        !mark.is_null() && mark.text() == "comma" ? DecimalMark::comma : DecimalMark::point;
    if (order.is_null()) return {decimal};
    if (order.text() != "day" && order.text() != "month")
        throw BadInput("an order of dates is neither 'day' nor 'month'");
    return {decimal, order.text() == "day" ? DateOrder::day_first : DateOrder::month_first};
}

Reading reading_in(const Json& fields) {
    const auto flag = [&](const char* name) {
        return !fields[name].is_null() && fields[name].boolean();
    };
    Reading reading;
    reading.notation = notation_in(fields);
    reading.versions = flag("versions"), reading.bracketed_words = flag("bracketed_words");
    reading.weekday = flag("weekday");
    if (!fields["codes"].is_null()) reading.codes = flag("codes");
    reading.exact = fields["exact"].each(&Json::text),
    reading.levels = fields["levels"].each(&Json::text);
    if (const Json& clock = fields["clock"]; !clock.is_null()) {
        if (clock.items().size() != 2) throw BadInput("a clock is not its changes and its offsets");
        reading.clock.emplace(clock.items()[0].each(&Json::integer),
                              clock.items()[1].each(&Json::integer));
    }
    return reading;
}

}  // namespace

Readings read_readings(const Json& stored, bool spelled_lists) {
    Readings readings;
    readings.otherwise.bracketed_words = !spelled_lists;
    if (stored.is_null()) return readings;
    for (const Json& fields : stored.members())
        readings.by_column[fields.name()] = reading_in(fields);
    return readings;
}

}  // namespace balloc::serving
