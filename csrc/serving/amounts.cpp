#include "serving/amounts.hpp"

#include <array>
#include <cstring>

#include "core/control.hpp"
#include "core/cpu.hpp"

namespace balloc {
namespace {

constexpr Index kBatch = 32;    // short enough that most batches lie within one row
constexpr Index kBlock = 1024;  // positions that are checked at once, and stay in the cache

// Copies positions into 32 bits, and returns whether all are below `limit`.
template <class Position>
BALLOC_INLINE inline bool narrow(const Position* __restrict at, Index size, Index limit,
                                 Index* __restrict out) {
    using Unsigned = std::make_unsigned_t<Position>;
    Unsigned outside = 0;
    for (Index i = 0; i < size; ++i) {
        outside |=
            static_cast<Unsigned>(static_cast<Unsigned>(at[i]) >= static_cast<Unsigned>(limit));
        out[i] = static_cast<Index>(at[i]);
    }
    return outside == 0;
}

// The amount of an edge. `TwoPieces` says that the penalty is linear with one break, at the ideal.
template <PenaltyKind Kind, bool TwoPieces>
class Amount {
  public:
    explicit Amount(const PlanView& plan)
        : plan_(plan),
          below_(TwoPieces ? plan.pieces.slopes[0] : 0),
          above_(TwoPieces ? plan.pieces.slopes[1] : 0) {}

    BALLOC_INLINE double operator()(const ContractEntry& contract, const NodeEntry& node) const {
        if constexpr (!TwoPieces) return edge_amount<Kind>(plan_, contract, node);
        const double margin = contract.price - node.price;
        const Range range =
            two_piece_range(margin - contract.unit * below_, margin - contract.unit * above_,
                            plan_.pieces.blur(contract.price, node.price));
        return contract.ratio * node.supply * range.clamp(1 + contract.level.minus(node.level));
    }

  private:
    PlanView plan_;
    double below_, above_;
};

// Whole records are copied first, and the arithmetic on the copies then vectorises. Edges often
// come in the order of their rows, and a long run of one contract needs no copies of it.
template <class Amounts>
BALLOC_INLINE inline void gather_batch(const PlanView& plan, const Amounts& amount,
                                       const Index* contract, const Index* node, Index size,
                                       double* __restrict out) {
    constexpr Index kLongRun = 16;
    // Four numbers each: supply, price, high and low; and ratio, unit, price and high.
    alignas(64) std::array<double, 4 * kBatch> nodes, heads;
    alignas(64) std::array<double, kBatch> lows;
    const NodeEntry* node_table = plan.nodes;
    const ContractEntry* contract_table = plan.contracts;
    for (Index i = 0; i < size; ++i)
        std::memcpy(&nodes[4 * i], node_table + node[i], sizeof(NodeEntry));
    const auto node_at = [&](Offset i) {
        return NodeEntry{nodes[4 * i], nodes[4 * i + 1], {nodes[4 * i + 2], nodes[4 * i + 3]}};
    };
    Index others = 0;
    for (Index i = 0; i < size; ++i) others |= contract[i] ^ contract[0];
    if (others == 0 && size >= kLongRun) {
        const ContractEntry entry = contract_table[contract[0]];
        for (Offset i = 0; i < size; ++i) out[i] = amount(entry, node_at(i));
        return;
    }
    for (Index i = 0; i < size; ++i) {
        std::memcpy(&heads[4 * i], contract_table + contract[i], 4 * sizeof(double));
        lows[i] = contract_table[contract[i]].level.low;
    }
    for (Offset i = 0; i < size; ++i) {
        const ContractEntry entry{
            heads[4 * i], heads[4 * i + 1], heads[4 * i + 2], {heads[4 * i + 3], lows[i]}};
        out[i] = amount(entry, node_at(i));
    }
}

template <class Amounts>
BALLOC_INLINE inline void gather(const PlanView& plan, const Index* contract, const Index* node,
                                 Index size, double* out) {
    const Amounts amount(plan);
    for (Index at = 0; at < size; at += kBatch)
        gather_batch(plan, amount, contract + at, node + at, std::min(kBatch, size - at), out + at);
}

auto gather_for(const PlanView& plan) {
    if (plan.kind == PenaltyKind::linear && plan.pieces.count == 2 && plan.pieces.breaks[1] == 1)
        return for_active_isa<gather<Amount<PenaltyKind::linear, true>>>();
    return with_kind(plan.kind, []<PenaltyKind Kind>() {
        return for_active_isa<gather<Amount<Kind, false>>>();
    });
}

template <class Contract, class Node>
bool gather_part(const PlanView& plan, const Contract* contract, const Node* node, Offset size,
                 double* out) {
    const auto gather_block = gather_for(plan);
    const auto narrow_contracts = for_active_isa<narrow<Contract>>();
    const auto narrow_nodes = for_active_isa<narrow<Node>>();
    std::array<Index, kBlock> contracts, nodes;
    for (Offset at = 0; at < size; at += kBlock) {
        const auto block = static_cast<Index>(std::min<Offset>(kBlock, size - at));
        if (!narrow_contracts(contract + at, block, plan.contract_count, contracts.data()) ||
            !narrow_nodes(node + at, block, plan.node_count, nodes.data())) {
            return false;
        }
        gather_block(plan, contracts.data(), nodes.data(), block, out + at);
    }
    return true;
}

}  // namespace

template <class Contract, class Node>
bool gather_amounts(const PlanView& plan, const Contract* contract, const Node* node, Offset size,
                    double* out, int cores) {
    constexpr Offset kPart = 1 << 16;
    if (size < kSharedPairs) return gather_part(plan, contract, node, size, out);
    std::atomic<bool> valid = true;
    Control control(std::min(cores, 4));
    control.parallel(static_cast<Index>((size + kPart - 1) / kPart), [&](Index k) {
        const Offset at = k * kPart;
        if (!gather_part(plan, contract + at, node + at, std::min(kPart, size - at), out + at))
            valid = false;
    });
    return valid;
}

template bool gather_amounts(const PlanView&, const Index*, const Index*, Offset, double*, int);
template bool gather_amounts(const PlanView&, const Index*, const Offset*, Offset, double*, int);
template bool gather_amounts(const PlanView&, const Offset*, const Index*, Offset, double*, int);
template bool gather_amounts(const PlanView&, const Offset*, const Offset*, Offset, double*, int);

}  // namespace balloc
