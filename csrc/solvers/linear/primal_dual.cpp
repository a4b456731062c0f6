#include "solvers/linear/primal_dual.hpp"

#include "core/int128.hpp"
#include "solvers/linear/price_update.hpp"
#include "solvers/linear/tight_flow.hpp"

namespace balloc {
namespace {

// A local update is taken only if it is this many times cheaper than a global one, which does more.
constexpr Offset kLocalSaving = 2;
// Local updates leave most labels stale, which slows the flow steps. So a global one follows once
// they have together cost this many times its work.
constexpr Offset kWorkBetweenGlobalUpdates = 6;

// Returns whether no source is left. It takes from `window` how far the prices have moved apart.
template <bool Mirrored, class Price>
bool remove_excess(PricedFlow<Price>& flow, Price& window, Offset most_updates, Offset& updates,
                   Control& control) {
    ResidualGraph<Price, Mirrored> graph(flow);
    if (graph.sources.empty()) return true;
    PriceUpdate update(graph, control);
    TightFlow tight_flow(graph, control);
    bool finished = false, within_window = true;
    for (; within_window && !finished && updates < most_updates && !control.stopped(); ++updates) {
        within_window = update.run(window - update.spread());
        const Offset global_work = update.work();
        finished = tight_flow.run(global_work);
        for (Offset spent = tight_flow.work();
             !finished && within_window && tight_flow.exhausted() &&
             spent < kWorkBetweenGlobalUpdates * global_work &&
             kLocalSaving * update.local_work(tight_flow.gap()) <= global_work;
             spent += update.work() + tight_flow.work()) {
            within_window = update.run_locally(window - update.spread(), tight_flow.gap());
            finished = tight_flow.run(global_work);
        }
        control.poll();
    }
    window -= update.spread();
    graph.store();
    return finished;
}

}  // namespace

template <class Price>
PrimalDualReport balance_vertices(PricedFlow<Price>& flow, Offset most_updates, Control& control) {
    PrimalDualReport report;
    Price window = flow.window();
    report.balanced =
        remove_excess<false>(flow, window, most_updates, report.price_updates, control) &&
        remove_excess<true>(flow, window, most_updates, report.price_updates, control);
    if constexpr (kChecked) flow.check_invariant();
    return report;
}

template PrimalDualReport balance_vertices(PricedFlow<std::int64_t>&, Offset, Control&);
template PrimalDualReport balance_vertices(PricedFlow<Int128>&, Offset, Control&);

}  // namespace balloc
