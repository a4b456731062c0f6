#include "solvers/budget/transport.hpp"

#include <cmath>

#include "core/check.hpp"
#include "core/packing.hpp"

namespace balloc {
namespace {

// The first auction is coarse and quick, and each later one starts from the last one's prices.
constexpr double kFirstStep = 0.08, kShrink = 3;
constexpr double kFinestStep = 1e-14;  // a smaller one is lost in rounding
constexpr double kRetreat = 6;  // steps by which the prices fall back before each later auction

}  // namespace

BudgetSolution budgeted_transport(const BudgetProblem& problem, const BudgetOptions& options,
                                  Control& control) {
    Auction auction(problem, control);
    BudgetSolution best;
    best.amounts.assign(problem.graph.edges(), 0.0);
    const Offset pass = problem.graph.edges() + 1000;
    const double eps = options.eps * 0.999 - kFinestStep;  // leaves room for the last rounding
    const auto proven = [&] { return best.value >= (1 - eps) * best.bound; };
    const auto over = [&] {
        return proven() || control.stopped() ||
               static_cast<double>(auction.scanned) >
                   options.most_passes * static_cast<double>(pass);
    };

    std::vector<double> start, supply_price;
    double step = options.phases ? std::max(kFirstStep, 0.9 * eps) : 0.9 * eps, retreat = kRetreat;
    while (step > kFinestStep) {
        ++best.phases;
        auction.restart(start, step);
        Auction::Proof proof;
        bool ended = false;
        for (Offset work = 16 * pass; !ended; work += work / 8) {
            ended = auction.run(work);
            proof = auction.measure(supply_price);
            BALLOC_CHECK(!(proof.value > proof.bound * (1 + 1e-6)));  // weak duality
            if (proof.bound < best.bound || best.budget_price.empty()) {
                best.bound = proof.bound;
                best.budget_price = auction.budget_price;
                best.supply_price = supply_price;
            }
            const bool better = proof.value > best.value;
            const double earlier = std::exchange(best.value, std::max(best.value, proof.value));
            control.report("auction", std::log1p(-best.value / best.bound) / std::log(eps));
            ended |= over();
            if (better && ended) auction.write_amounts(best.amounts);
            if (!ended) best.value = earlier;
        }
        if (over()) break;
        // Budget that is priced but left over shows that the last retreat was too short.
        const double gap = proof.bound - proof.value;
        const bool overpriced = proof.unspent > gap / 2 && gap > 0.1 * step * proof.bound;
        retreat = overpriced ? 4 * retreat : std::max(retreat / 2, kRetreat);
        start = auction.lowered_prices(retreat * step);
        if (!overpriced) step /= kShrink;
    }
    trim_to_limits(problem.graph, problem.supply, problem.budget, problem.price, best.amounts,
                   control);
    best.pushes = auction.pushes;
    best.cycles = auction.cycles;
    return best;
}

}  // namespace balloc
