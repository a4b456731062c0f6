#include "solvers/dual/solve_dual.hpp"

namespace balloc {
namespace {

// Balancing the rows at the end moves the columns by about the rows' error, or a few times that.
constexpr double kMirroredTolerance = 0.2;
constexpr double kFinestTolerance = 0x1p-42;  // rounding allows no less
// A run with so wide a tolerance only starts another, and its rows need no balancing.
constexpr double kRoughTolerance = 1e-2;

bool pays_to_mirror(const TermedGraph& edges, const NewtonOptions& options) {
    constexpr Offset kFewestEdges = 1 << 14;  // a smaller graph is in the cache either way
    constexpr double kMoreNodes = 1.5;        // than contracts; with fewer, the copy does not pay
    // A contract's exponentials are balanced in one round, but a node's are not, since their rates
    // differ. That loss is made up only where the nodes are far too many for the cache.
    constexpr Index kManyNodes = 1 << 17;
    const bool exponential = edges.terms.curve.shape == Curve::Shape::exponential;
    if (exponential && edges.graph.columns < kManyNodes) return false;
    // A pool's own rows could not tell how many edges each stands for.
    if (edges.terms.absolute && edges.terms.pool != kNone) return false;
    return !options.local && edges.graph.edges() >= kFewestEdges &&
           edges.graph.columns >= kMoreNodes * edges.graph.rows();
}

DoubleDouble negated(DoubleDouble price) { return {0.0 - price.high, 0.0 - price.low}; }

// Solves the mirror image, in which all prices are negated and rows and columns have changed
// places. `abandoned` tells whether the caller's test has ended the run.
NewtonReport solve_mirrored(const TermedGraph& edges, const Rows& rows, const Columns& columns,
                            std::vector<DoubleDouble>& prices, NewtonOptions options,
                            bool& abandoned, Control& control) {
    const Transposed transposed(edges, control);
    const auto [by_node, terms] = transposed.view();
    const Index contracts = edges.graph.rows(), nodes = edges.graph.columns;
    std::vector<double> node_target(by_node.rows(), kInfinity), cap(by_node.rows(), 0.0);
    std::vector<DoubleDouble> node_prices(by_node.rows());
    for (Index n = 0; n < nodes; ++n) {
        node_target[n] = columns.target[n], cap[n] = 0.0 - columns.floor[n];
        node_prices[n] = negated(prices[n]);
    }
    std::vector<double> target(contracts, kInfinity), floor(contracts, kInfinity),
        scale(contracts, 1.0);
    std::vector<DoubleDouble> contract_prices(contracts);
    for (Index c = 0; c < contracts; ++c) {
        contract_prices[c] = negated(rows.price[c]);
        if (edges.graph.degree(c) == 0) continue;
        target[c] = rows.target[c], floor[c] = 0.0 - rows.cap[c];
        if (contract_prices[c].minus({floor[c]}) < 0) contract_prices[c] = {floor[c]};
        scale[c] = target[c] > 0 ? target[c] : terms.column_base[c];
    }
    const auto write_back = [&] {
        for (Index n = 0; n < nodes; ++n) prices[n] = negated(node_prices[n]);
        std::ranges::transform(contract_prices, rows.price.begin(), negated);
    };
    if (options.abandon) {
        options.abandon = [&, abandon = options.abandon] {
            write_back();
            return abandoned = abandon();
        };
    }
    if (options.tolerance < kRoughTolerance)
        options.tolerance = std::max(options.tolerance * kMirroredTolerance, kFinestTolerance);
    Elimination system(by_node, terms, {node_target, cap, node_prices}, control,
                       GraphSide::columns);
    system.borrow_columns(edges);
    const NewtonReport report =
        newton(system, {target, floor, scale}, contract_prices, options, control);
    write_back();
    return report;
}

}  // namespace

NewtonReport solve_dual(const TermedGraph& edges, const Rows& rows, const Columns& columns,
                        std::vector<DoubleDouble>& prices, const NewtonOptions& options,
                        Control& control) {
    NewtonReport report;
    NewtonOptions last = options;
    if (pays_to_mirror(edges, options)) {
        bool abandoned = false;
        report = solve_mirrored(edges, rows, columns, prices, options, abandoned, control);
        if (abandoned || options.tolerance >= kRoughTolerance) return report;
        report.residual = 0, last.abandon = nullptr;
    }
    Elimination system(edges.graph, edges.terms, rows, control);
    report.add(newton(system, columns, prices, last, control));
    return report;
}

}  // namespace balloc
