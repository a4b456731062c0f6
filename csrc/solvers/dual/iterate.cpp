#include "solvers/dual/iterate.hpp"

#include "core/check.hpp"
#include "core/chunks.hpp"

namespace balloc {
namespace {

struct Imbalance {
    double worst = 0, squares = 0, columns = 0;

    // A NaN stays in `squares`, where the caller looks for it.
    void operator+=(const Imbalance& other) {
        worst = other.worst <= worst ? worst : other.worst;
        squares += other.squares, columns += other.columns;
    }
};

}  // namespace

void Iterate::evaluate() {
    system.evaluate(prices, load);
    ++evaluations;
    const auto found = reduce_indices<Imbalance>(size(), control, [&](Index c, Imbalance& total) {
        BALLOC_CHECK(!(above_floor(c) < 0) || columns.target[c] == kInfinity);
        const bool over = !(excess(c) <= 0), priced = above_floor(c) > 0, counts = over | priced;
        const double off = std::abs(counts ? excess(c) : 0.0) / columns.scale[c];
        total += {off, std::min(off * off, 1.0), counts ? 1.0 : 0.0};
    });
    worst = found.worst;
    rms = std::sqrt(found.squares / std::max(found.columns, 1.0));
    control.poll();
}

}  // namespace balloc
