#include "serving/server.hpp"

#include "core/check.hpp"
#include "core/random.hpp"

namespace balloc::serving {
namespace {

constexpr const char *kSpotPrice = "spot_price", *kUsers = "users_per_impression",
                     *kPage = "page_view_id";
constexpr double kLargestMoney = 1e60;  // as for every amount

double checked_money(double amount, const char* name) {
    if (amount >= 0 && amount <= kLargestMoney) return amount;
    throw BadInput(std::string(name) + " must be a number from 0 to 1e+60");
}

// Keeps every page of a table until its end, though other threads use the same pages.
class OpenTable {
  public:
    explicit OpenTable(SharedPages& shared) : shared_(shared) {
        const std::lock_guard lock(shared.mutex);
        table_.emplace(shared.pages);
    }
    OpenTable(const OpenTable&) = delete;
    OpenTable& operator=(const OpenTable&) = delete;
    ~OpenTable() {
        const std::lock_guard lock(shared_.mutex);
        table_.reset();
    }

  private:
    SharedPages& shared_;
    std::optional<Pages::WholeTable> table_;
};

}  // namespace

Divider::Divider(const PlanView& prices, const Terms* terms) : shares_(prices), terms_(terms) {
    if (terms == nullptr) return;
    BALLOC_CHECK(terms->contracts() == prices.contract_count);
    candidates_.reserve(*terms);
    entry_of_.resize(prices.contract_count);
    for (auto* numbers : {&planned_shares_, &planned_values_})
        numbers->resize(prices.contract_count);
}

void Divider::divide(View<Index> set, Impression impression, View<CategoryKey> shown,
                     double* share) {
    if (terms_ == nullptr) return shares_(set, impression, share);
    for (Index k = 0; k < count(set); ++k) entry_of_[set[k]] = k, share[k] = 0;
    terms_->divide(
        set, [&](Index contract) { return !terms_->clashes(contract, shown); }, candidates_);
    const std::vector<Index>& planned = candidates_.planned;
    if (impression.value != nullptr) {
        for (Index k = 0; k < count(planned); ++k)
            planned_values_[k] = impression.value[entry_of_[planned[k]]];
        impression.value = planned_values_.data();
    }
    shares_(planned, impression, planned_shares_.data());
    const auto give = [&](View<Index> members, const double* shares, double part) {
        double total = 0;
        for (Index k = 0; k < count(members); ++k)
            total += share[entry_of_[members[k]]] = part * shares[k];
        return total;
    };
    give(candidates_.sponsors, candidates_.sponsor_shares.data(), 1);
    const double taken = give(planned, planned_shares_.data(), candidates_.unsponsored);
    give(candidates_.house, candidates_.house_shares.data(),
         std::max(candidates_.unsponsored - taken, 0.0));
    limit_to_one(share, count(set));
}

std::vector<std::string> ServingPlan::fields() const {
    std::vector<std::string> names;
    if (has_spot_price) names.emplace_back(kSpotPrice);
    if (prices->view().frequency_cap != nullptr) names.emplace_back(kUsers);
    if (terms && terms->category_entries() > 0) names.emplace_back(kPage);
    return names;
}

void ServingPlan::set_matcher(std::shared_ptr<const Matcher> own) {
    if (own->contracts() != prices->view().contract_count)
        throw std::invalid_argument("a plan must have a rule for each contract");
    matcher = std::move(own);
    if (terms && terms->category_entries() > 0) pages = std::make_shared<SharedPages>();
}

Server::Server(const ServingPlan& plan)
    : plan_(plan),
      spot_price_(plan.has_spot_price ? plan.matcher->field(kSpotPrice) : kNone),
      users_(plan.prices->view().frequency_cap != nullptr ? plan.matcher->field(kUsers) : kNone),
      page_(plan.pages ? plan.matcher->field(kPage) : kNone),
      divider_(plan.prices->view(), plan.terms.get()),
      shares_(plan.matcher->contracts()),
      values_(plan.matcher->contracts()) {
    if (!plan.terms) return;
    shown_.reserve(plan.terms->category_entries());
    for (Index contract = 0; contract < plan.terms->contracts(); ++contract) {
        if (plan.terms->role(contract) == Role::kPaused) paused_.push_back(contract);
    }
}

View<Index> Server::match(Request& request, View<Index> excluded) {
    plan_.matcher->match(request);
    request.without(paused_);
    return request.without(excluded);
}

PageKey Server::page_of(Request& request) const {
    const std::string_view id = request.id(page_);
    return id.empty() ? kNoPage : std::max(hash_of(id), kNoPage + 1);
}

Impression Server::impression_of(Request& request, View<Index> set, const Options& options) {
    const auto given_or_read = [&](double given, Index field) {
        return std::isnan(given) && field != kNone ? request.number(field) : given;
    };
    Impression impression;
    if (const double price = given_or_read(options.spot_price, spot_price_); !std::isnan(price))
        impression.spot_price = checked_money(price, kSpotPrice) / plan_.serving_scale;
    if (const double users = given_or_read(options.users_per_impression, users_);
        !std::isnan(users)) {
        users_per_impression_ = checked_money(users, kUsers);
        impression.users = &users_per_impression_;
    }
    if (options.value == nullptr) return impression;
    for (Index k = 0; k < count(set); ++k) {
        const double value = options.value[set[k]];
        if (!(std::abs(value) <= kLargestMoney))
            throw BadInput("value must be a number from -1e+60 to 1e+60");
        values_[k] = value / plan_.serving_scale;
    }
    impression.value = values_.data();
    return impression;
}

void Server::look_at(PageKey page, SharedPages* pages) {
    shown_.clear();
    if (page == kNoPage) return;
    const std::lock_guard lock(pages->mutex);
    pages->pages.shown_on(page, shown_);
}

View<double> Server::shares_of(View<Index> set, const Impression& impression) {
    divider_.divide(set, impression, shown_, shares_.data());
    return View<double>(shares_).first(set.size());
}

Server::Offer Server::offer(Request& request, const Options& options) {
    const View<Index> set = match(request, options.excluded);
    look_at(page_of(request), plan_.pages.get());
    return {set, shares_of(set, impression_of(request, set, options))};
}

Index Server::serve(Request& request, const Options& options, double draw, SharedPages* pages) {
    if (!plan_.refusal.empty()) throw Unsupported(plan_.refusal);
    const View<Index> set = match(request, options.excluded);
    const Impression impression = impression_of(request, set, options);
    const PageKey page = page_of(request);
    look_at(page, pages);
    // The shares are found without the lock. If another thread has put a rival on the page
    // meanwhile, they are found again.
    while (true) {
        const Index chosen = member_at(set, shares_of(set, impression), draw);
        if (page == kNoPage || chosen == kNone || plan_.terms->categories(chosen).empty())
            return chosen;
        const std::lock_guard lock(pages->mutex);
        pages->pages.shown_on(page, shown_);
        if (plan_.terms->clashes(chosen, shown_)) continue;
        pages->pages.show(page, plan_.terms->categories(chosen));
        return chosen;
    }
}

void serve_batch(const ServingPlan& plan, const Batch& batch, const BatchOptions& options,
                 std::uint64_t seed, SharedPages* pages, Index* chosen, Control& control) {
    struct Tool {
        Request request;
        Server server;
        std::vector<double> value;  // by contract
    };
    const auto make = [&] {
        return std::unique_ptr<Tool>(new Tool{Request(*plan.matcher), Server(plan), {}});
    };
    const auto serve_rows = [&](Tool& tool, Offset first, Offset end) {
        Random random(seed, first);
        for (Offset row = first; row < end; ++row) {
            Options own{options.excluded};
            if (const View<Offset> starts = options.excluded_starts; !starts.empty())
                own.excluded = own.excluded.subspan(starts[row], starts[row + 1] - starts[row]);
            if (const View<Offset> starts = options.value_starts; !starts.empty()) {
                tool.value.resize(plan.matcher->contracts());
                for (Offset k = starts[row]; k < starts[row + 1]; ++k)
                    tool.value[options.valued[k]] = options.value[k];
                own.value = tool.value.data();
            }
            if (!options.spot_price.empty()) own.spot_price = options.spot_price[row];
            if (!options.users_per_impression.empty())
                own.users_per_impression = options.users_per_impression[row];
            batch.load(row, tool.request);
            chosen[row] = tool.server.serve(tool.request, own, random.uniform(), pages);
            control.tick(plan.matcher->contracts() / 64);
        }
    };
    if (pages == nullptr || !batch.has(plan.matcher->field(kPage)))
        return for_each_part(batch.rows(), control, make, serve_rows);
    const OpenTable open(*pages);
    serve_rows(*make(), 0, batch.rows());
}

}  // namespace balloc::serving
