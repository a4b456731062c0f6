// Requests from Python: a dict, the contracts to leave out, and the columns of a table.
#pragma once

#include "balloc/plan.hpp"
#include "bindings/serving/pool.hpp"
#include "bindings/support.hpp"
#include "serving/batch.hpp"

namespace balloc::bindings {

struct PooledRequest : serving::Request {
    using Request::Request;

    std::vector<Index> excluded;
};
using Lease = Pool<PooledRequest>::Lease;

// A matcher, and the way from Python's objects into its requests. All of this needs the GIL.
class Reader {
  public:
    // `names` has the contracts' positions by id in `contract_of`, and `excluded_positions()`.
    Reader(std::shared_ptr<const serving::Matcher> matcher, py::object names)
        : matcher_(std::move(matcher)), names_(std::move(names)) {}
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;

    [[nodiscard]] const serving::Matcher& matcher() const { return *matcher_; }
    [[nodiscard]] const std::shared_ptr<const serving::Matcher>& shared_matcher() const {
        return matcher_;
    }

    // A request that holds a dict's values. Keys that the matcher does not read are skipped.
    [[nodiscard]] Lease read(py::handle dict);

    // The checked positions for None, or for some ids or positions. They last as long as the lease.
    [[nodiscard]] View<Index> excluded(py::handle exclude, Lease& lease);

  private:
    // Returns false for anything but a plain collection of known ids, or of positions in range.
    bool find_quickly(py::handle exclude, std::vector<Index>& found);

    std::shared_ptr<const serving::Matcher> matcher_;
    py::object names_, contract_of_;
    Pool<PooledRequest> requests_;
};

// Whether this is a dict with a value that can be no column.
[[nodiscard]] bool is_surely_one_row(py::handle given);

// It borrows from the plan.
[[nodiscard]] PlanView plan_view(py::handle plan);

[[nodiscard]] Array<Index> copy_to_numpy(View<Index> values);

}  // namespace balloc::bindings
