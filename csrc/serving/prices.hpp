// The numbers of a plan that serving needs, in arrays of their own.
#pragma once

#include "balloc/plan.hpp"
#include "core/types.hpp"

namespace balloc::serving {

class PriceTable {
  public:
    // Copies all that the view borrows, but for its nodes.
    explicit PriceTable(const PlanView& plan);
    PriceTable(const PriceTable&) = delete;
    PriceTable& operator=(const PriceTable&) = delete;

    [[nodiscard]] const PlanView& view() const { return view_; }

  private:
    std::vector<ContractEntry> contracts_;
    std::vector<double> curve_, frequency_caps_;
    PlanView view_;
};

}  // namespace balloc::serving
