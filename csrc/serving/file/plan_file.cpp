#include "serving/file/plan_file.hpp"

#include "serving/file/archive.hpp"
#include "serving/file/readings.hpp"
#include "serving/file/stored_terms.hpp"

namespace balloc::serving {
namespace {

constexpr std::int64_t kNewestFormat = 3;
constexpr std::array<std::string_view, 5> kCurves{"linear", "l2", "chi2", "kl",
                                                  "table"};  // PenaltyKind
constexpr Offset kContractColumns = 5;
constexpr std::size_t kMostPieces = 256;
constexpr double kLeastServingScale = 1e-120;  // the square of the least amount

void insist(bool condition, const char* fault) {
    if (!condition) throw BadInput(fault);
}

bool all_finite(View<double> numbers) {
    return std::ranges::all_of(numbers, [](double number) { return std::isfinite(number); });
}

void check_supported(const Archive& file, const Json& header) {
    const std::int64_t format = header["balloc"].integer();
    insist(format >= 1, "its format version is below 1");
    if (format > kNewestFormat) {
        throw Unsupported("the plan has format version " + std::to_string(format) +
                          ", which is newer than the version " + std::to_string(kNewestFormat) +
                          " that this release reads; upgrade balloc");
    }
    if (const std::string& kind = header["kind"].text(); kind != "prices") {
        throw Unsupported("the plan is of the kind " + in_quotes(kind) +
                          ", but this library serves only plans of prices, from an exact solve; "
                          "use Python for it");
    }
    if (!file.has("targeting"))
        throw Unsupported("this plan has no targeting rules, since its problem listed edges");
}

std::vector<ContractEntry> contracts_in(const Archive& file, const Json& header) {
    const std::vector<std::int64_t> size = header["size"].each(&Json::integer);
    insist(size.size() == 2 && size[0] >= 0 && std::in_range<Index>(size[0]),
           "the field 'size' is not two counts");
    const std::vector<double> numbers = file.doubles("contracts", {size[0], kContractColumns});
    std::vector<ContractEntry> contracts;
    for (std::size_t at = 0; at < numbers.size(); at += kContractColumns) {
        const View<double> row = View<double>(numbers).subspan(at, kContractColumns);
        insist(all_finite(row) && row[0] >= 0 && row[1] > 0,
               "a contract's numbers are out of range");
        contracts.push_back({row[0], row[1], row[2], {row[3], row[4]}});
    }
    return contracts;
}

std::shared_ptr<const PriceTable> prices_in(const Archive& file, const Json& header) {
    const auto curve = std::ranges::find(kCurves, header["curve"].text());
    insist(curve != kCurves.end(), "its curve is unknown");
    const std::vector<ContractEntry> contracts = contracts_in(file, header);
    PlanView view;
    view.kind = static_cast<PenaltyKind>(curve - kCurves.begin());
    view.contracts = contracts.data(), view.contract_count = count(contracts);
    std::vector<double> breaks, slopes, table, caps;
    if (view.kind == PenaltyKind::linear) {
        breaks = header["breaks"].each(&Json::number),
        slopes = header["slopes"].each(&Json::number);
        breaks.insert(breaks.begin(), 0.0);
        breaks.push_back(kInfinity);
        insist(slopes.size() >= 2 && slopes.size() <= kMostPieces &&
                   breaks.size() == slopes.size() + 1 && std::ranges::is_sorted(breaks) &&
                   std::ranges::is_sorted(slopes),
               "its breaks and slopes are not those of a convex penalty");
        view.pieces = {breaks.data(), slopes.data(), count(slopes), header["tie"].number()};
        insist(view.pieces.tie >= 0, "its tie is negative");
    } else if (view.kind == PenaltyKind::table) {
        table = file.doubles("table", {2, Archive::kAnyLength});
        const View<double> gains = View<double>(table).first(table.size() / 2),
                           ratios = View<double>(table).last(gains.size());
        insist(all_finite(table) && gains.size() >= 2 && std::in_range<Index>(gains.size()) &&
                   ratios[0] >= 0 && std::ranges::is_sorted(ratios) &&
                   std::ranges::adjacent_find(gains, std::greater_equal()) == gains.end(),
               "its table does not rise");
        view.table = {gains.data(), ratios.data(), count(gains)};
    }
    if (!header["yields"].is_null() && file.has("frequency_cap")) {
        caps = file.doubles("frequency_cap", {view.contract_count});
        insist(std::ranges::all_of(caps, [](double cap) { return cap >= 0; }),
               "a frequency cap is negative");
        insist(view.kind != PenaltyKind::linear, "a linear plan has frequency caps");
        view.frequency_cap = caps.data();
    }
    return std::make_shared<PriceTable>(view);
}

void read_yields(const Json& yields, LoadedPlan& loaded) {
    ServingPlan& plan = loaded.plan;
    const bool has_value = !yields.is_null() && yields["value"].boolean();
    if (!yields.is_null()) {
        plan.has_spot_price = yields["spot_price"].boolean();
        plan.serving_scale = yields["serving_scale"].number();
        insist(plan.serving_scale > kLeastServingScale, "its serving scale is out of range");
    }
    const PenaltyKind kind = plan.prices->view().kind;
    if (kind == PenaltyKind::linear)
        loaded.value_refusal = "value needs a plan under a smooth penalty, such as chi2, kl or l2";
    if (kind == PenaltyKind::l2 && !has_value && !plan.has_spot_price)
        loaded.value_refusal = "an l2 plan takes value only if it was made with one";
}

std::shared_ptr<const RuleIndex> rules_in(const Archive& file, const Json& header,
                                          const RuleName& contract_name) {
    const Json targeting = file.json("targeting");
    const auto rules =
        targeting.each([](const Json& rule) { return std::string_view(rule.text()); });
    const bool spelled_lists = !header["lists"].is_null() || header["balloc"].integer() > 1;
    return std::make_shared<RuleIndex>(
        parse_rules(
            rules,
            [&](Index contract) { return "the rule of contract " + contract_name(contract); }),
        read_readings(file.json("readings"), spelled_lists));
}

std::shared_ptr<const Matcher> matcher_for(std::shared_ptr<const RuleIndex> rules,
                                           const Json& flights, View<std::string> reads) {
    if (flights.is_null())
        return std::make_shared<Matcher>(std::move(rules), std::nullopt, Clock(), reads);
    const std::vector<Instant> start = flights["start"].each(&Json::integer),
                               end = flights["end"].each(&Json::integer);
    const auto is_a_flight = [](Instant first, Instant after) {
        return -kForever <= first && first <= after && after <= kForever;
    };
    insist(count(start) == rules->rules() && std::ranges::equal(start, end, is_a_flight),
           "its flights are not valid");
    const Json& clock = flights["clock"];
    return std::make_shared<Matcher>(
        std::move(rules), Flights(start, end),
        Clock(clock["changes"].each(&Json::integer), clock["offsets"].each(&Json::integer)), reads);
}

LoadedPlan plan_in(const Archive& file) {
    const Json header = file.json("plan");
    check_supported(file, header);
    LoadedPlan loaded;
    ServingPlan& plan = loaded.plan;
    plan.prices = prices_in(file, header);
    read_yields(header["yields"], loaded);
    const Index contracts = plan.prices->view().contract_count;
    if (file.has("contract_ids")) {
        loaded.contract_ids = file.json("contract_ids").each(&Json::text);
        insist(count(loaded.contract_ids) == contracts,
               "'contract_ids' does not have an id for each contract");
    }
    const auto name = [&](Index c) {
        return c < count(loaded.contract_ids) ? loaded.contract_ids[c] : std::to_string(c);
    };
    if (const Json terms = file.json("terms"); !terms.is_null()) {
        plan.terms =
            std::make_shared<Terms>(read_terms(terms, file.doubles("house_weight", {contracts})));
        plan.refusal = refusal_to_serve(terms, *plan.terms, name);
    }
    plan.set_matcher(
        matcher_for(rules_in(file, header, name), file.json("flights"), plan.fields()));
    return loaded;
}

}  // namespace

LoadedPlan load_plan(std::string_view content) {
    if (!content.starts_with(Archive::kMagic))
        throw BadInput("this is not a balloc plan: it is no npz archive");
    try {
        if (const Archive file(content); file.has("plan")) return plan_in(file);
    } catch (const Unsupported&) {
        throw;
    } catch (const std::invalid_argument& fault) {
        throw BadInput(std::string("the plan is damaged: ") + fault.what());
    }
    throw BadInput("this is not a balloc plan: it has no member 'plan'");
}

}  // namespace balloc::serving
