#include "solvers/pacing/raking.hpp"

#include <algorithm>

#include "core/check.hpp"

namespace balloc::pacing {
namespace {

constexpr int kSweeps = 3;
// A target that is further off than this says more of the rows than of the traffic.
constexpr double kLargestStep = 8;

// Calls visit(contract, its audiences, its sum of `traffic`) for those that run in a period.
template <class Visit>
void for_running(const Audiences& audiences, Index period, const double* traffic, Control& control,
                 Visit visit) {
    const Graph& accepts = audiences.accepts;
    for (Index c = 0; c < accepts.rows(); ++c) {
        if (period < audiences.first[c] || period >= audiences.end[c]) continue;
        const View<Index> row =
            accepts.column.subspan(accepts.start[c], accepts.start[c + 1] - accepts.start[c]);
        control.tick(count(row));
        visit(c, row, sum_of(count(row), [&](Index k) { return traffic[row[k]]; }));
    }
}

}  // namespace

void rake(const Audiences& audiences, View<double> targets, std::span<double> traffic,
          Control& control) {
    const Offset contracts = audiences.accepts.rows(), width = audiences.accepts.columns;
    BALLOC_CHECK(std::ssize(traffic) == audiences.periods * width);
    BALLOC_CHECK(std::ssize(targets) == audiences.periods * contracts);
    control.parallel(audiences.periods, [&](Index period) {
        double* own = traffic.data() + period * width;
        for (int sweep = 0; sweep < kSweeps; ++sweep) {
            for_running(audiences, period, own, control, [&](Index c, View<Index> row, double sum) {
                if (sum <= 0) return;
                const double wanted = targets[period * contracts + c] / sum;
                const double factor = std::clamp(wanted, 1 / kLargestStep, kLargestStep);
                for (const Index audience : row) own[audience] *= factor;
            });
        }
    });
}

std::vector<double> contract_sums(const Audiences& audiences, View<double> traffic,
                                  Control& control) {
    const Offset contracts = audiences.accepts.rows(), width = audiences.accepts.columns;
    BALLOC_CHECK(std::ssize(traffic) == audiences.periods * width);
    std::vector<double> sums(audiences.periods * contracts);
    control.parallel(audiences.periods, [&](Index period) {
        for_running(audiences, period, traffic.data() + period * width, control,
                    [&](Index c, View<Index>, double sum) { sums[period * contracts + c] = sum; });
    });
    return sums;
}

}  // namespace balloc::pacing
