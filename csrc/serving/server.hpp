// A stateless plan at work. A request is matched, the excluded contracts are left out, the terms
// and the prices give shares to the rest, and one of them is drawn.
#pragma once

#include "serving/batch.hpp"
#include "serving/prices.hpp"
#include "serving/shares.hpp"
#include "serving/terms/pages.hpp"

namespace balloc::serving {

// The shares of a set of contracts, with sponsors, house ads and pauses honoured. It allocates
// nothing, and one thread may use it at a time.
class Divider {
  public:
    // `terms` may be null. It must outlive this, as the plan's arrays must.
    Divider(const PlanView& prices, const Terms* terms);

    // Writes a share for each entry of the set. A contract gets none if a rival is `shown`.
    void divide(View<Index> set, Impression impression, View<CategoryKey> shown, double* share);

  private:
    Shares shares_;
    const Terms* terms_;
    Candidates candidates_;
    Buffer<Index> entry_of_;  // by contract
    Buffer<double> planned_shares_, planned_values_;
};

// A plan that is sound, but cannot do what is asked of it.
class Unsupported : public BadInput {
  public:
    using BadInput::BadInput;
};

// The pages that a plan's threads have served.
struct SharedPages {
    std::mutex mutex;
    Pages pages;
};

// All that a plan needs to serve. Nothing changes but its pages, so threads may share it.
struct ServingPlan {
    // The fields that its matcher must read besides those of the rules.
    [[nodiscard]] std::vector<std::string> fields() const;
    // Call it last. It also gives the plan its pages, if a contract has a category.
    void set_matcher(std::shared_ptr<const Matcher> own);

    std::shared_ptr<const PriceTable> prices;
    bool has_spot_price = false;
    double serving_scale = 1;            // what money is divided by
    std::shared_ptr<const Terms> terms;  // or null
    std::string refusal;                 // why it can match and give shares, but not serve
    std::shared_ptr<const Matcher> matcher;
    std::shared_ptr<SharedPages> pages;  // or null
};

// What a caller says of a request besides its cells.
struct Options {
    View<Index> excluded = {};
    const double* value = nullptr;  // by contract
    // NaN takes these from the request's cells.
    double spot_price = std::numeric_limits<double>::quiet_NaN();
    double users_per_impression = std::numeric_limits<double>::quiet_NaN();
};

// One thread's way into a plan, which must outlive it. It allocates nothing for a request.
class Server {
  public:
    explicit Server(const ServingPlan& plan);

    struct Offer {
        View<Index> contracts;
        View<double> shares;
    };

    // The contracts that accept a request and run then, but for those that are paused or excluded.
    View<Index> match(Request& request, View<Index> excluded);
    // Those contracts and their shares. A rival of an ad on the request's page has none.
    Offer offer(Request& request, const Options& options);
    // The contract on which a number from [0, 1) falls, or kNone. Its ad counts as shown in
    // `pages`.
    Index serve(Request& request, const Options& options, double draw, SharedPages* pages);

  private:
    [[nodiscard]] PageKey page_of(Request& request) const;
    [[nodiscard]] Impression impression_of(Request& request, View<Index> set,
                                           const Options& options);
    void look_at(PageKey page, SharedPages* pages);
    View<double> shares_of(View<Index> set, const Impression& impression);

    const ServingPlan& plan_;
    Index spot_price_, users_, page_;  // fields
    Divider divider_;
    std::vector<Index> paused_;
    Buffer<double> shares_, values_;
    double users_per_impression_ = 0;
    std::vector<CategoryKey> shown_;
};

// What a caller says of the rows of a table. An empty view says nothing.
struct BatchOptions {
    View<Offset> excluded_starts;  // by row; without them, `excluded` holds for every row
    View<Index> excluded;
    View<Offset> value_starts;  // compressed rows, which name every contract that accepts the row
    View<Index> valued;
    View<double> value;
    View<double> spot_price, users_per_impression;  // by row
};

// Writes a contract or kNone for each row. A row's draw depends only on the seed and on its number.
// Rows that may share a page are served in order on one thread, and other tables on all.
void serve_batch(const ServingPlan& plan, const Batch& batch, const BatchOptions& options,
                 std::uint64_t seed, SharedPages* pages, Index* chosen, Control& control);

}  // namespace balloc::serving
