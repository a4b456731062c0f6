#include "serving/rules/circuit.hpp"

#include <algorithm>
#include <bit>
#include <bitset>
#include <cstring>

#include "core/check.hpp"
#include "core/cpu.hpp"
#include "serving/rules/circuit_builder.hpp"

namespace balloc::serving {
namespace {

#ifdef __GNUC__
using Vector = std::uint64_t __attribute__((vector_size(sizeof(Block)), may_alias));
#else
using Vector = std::bitset<Block::kBits>;
#endif

BALLOC_INLINE inline void unite(Block* target, const Block* source, Index blocks) {
    Vector* const to = reinterpret_cast<Vector*>(target);
    for (Index b = 0; b < blocks; ++b) to[b] |= reinterpret_cast<const Vector*>(source)[b];
}

// Replaces the lane of vetoes with the terms that hold.
BALLOC_INLINE inline void conjoin(Block* vetoes, Index blocks, Index lanes, const Block* mask) {
    Vector* const first = reinterpret_cast<Vector*>(vetoes);
    for (Offset b = 0; b < blocks; ++b) {
        Vector holding = ~first[b];
        for (Offset lane = 1; lane < lanes; ++lane) holding &= first[lane * blocks + b];
        if (mask != nullptr) holding &= reinterpret_cast<const Vector*>(mask)[b];
        first[b] = holding;
    }
}

// Most words have few bits. Writing a fixed number of places, wanted or not, spares the processor
// a branch that it cannot predict (Langdale and Lemire).
BALLOC_INLINE inline Index list_set_bits(const Block* blocks, Index size, Index* places) {
    constexpr std::uint64_t kTopBit = std::uint64_t{1} << 63;  // spares a test for an empty word
    Index* out = places;
    for (Index b = 0, base = 0; b < size; ++b) {
        for (std::uint64_t word : blocks[b].words) {
            Index* const end = out + std::popcount(word);
            do {
                for (Index k = 0; k < kListingSlack; ++k, word &= word - 1)
                    *out++ = base + std::countr_zero(word | kTopBit);
            } while (word != 0);
            out = end, base += 64;
        }
    }
    return static_cast<Index>(out - places);
}

#ifdef BALLOC_X86
// Every processor that has the project's AVX2 set has these too.
__attribute__((target("bmi,popcnt"))) Index list_with_bmi(View<Block> bits, Index* places) {
    return list_set_bits(bits.data(), count(bits), places);
}
#endif

}  // namespace

Index list_bits(View<Block> bits, Index* places) {
#ifdef BALLOC_X86
    if (active_isa() != Isa::baseline) return list_with_bmi(bits, places);
#endif
    return list_set_bits(bits.data(), count(bits), places);
}

Circuit::Circuit(const Formulas& formulas, View<Literal> literals, Index switches, Index dials)
    : ladders_(dials), unite_(for_active_isa<unite>()), conjoin_(for_active_isa<conjoin>()) {
    Builder(formulas, literals, *this).build(switches);
}

void Circuit::clear(Bits& state) const {
    BALLOC_CHECK(state.size() == cleared_.size());
    if (!state.empty()) std::memcpy(state.data(), cleared_.data(), state.size() * sizeof(Block));
}

void Circuit::add_row(const Row& row, Bits& state) const {
    unite_(state.data() + row.target, rows_.data() + row.source, row.blocks);
}

void Circuit::turn_on(Index input, Bits& state) const {
    const Switch first = switches_[input], end = switches_[input + 1];
    for (Offset k = first.rows; k < end.rows; ++k) add_row(switch_rows_[k], state);
    Block* const blocks = state.data();
    for (const Offset bit : View<Offset>(switch_bits_).subspan(first.bits, end.bits - first.bits))
        set_bit(blocks, bit);
}

void Circuit::set_dial(Index dial, Index rank, Bits& state) const {
    for (const Ladder& ladder : ladders_[dial]) {
        const auto passed = std::ranges::upper_bound(ladder.thresholds, ladder.sign * rank) -
                            ladder.thresholds.begin();
        if (passed == 0) continue;
        const Ladder::Rung rung = ladder.rungs[passed - 1];
        if (rung.row != kNone) add_row(ladder.rows[rung.row], state);
        for (Index k = rung.from; k < rung.end; ++k) set_bit(state.data(), ladder.bits[k]);
    }
}

View<Block> Circuit::settle(Bits& state, View<Block> mask) const {
    for (Index depth = count(levels_) - 1; depth > 0; --depth) {
        const Level& level = levels_[depth];
        Block* const holding = state.data() + level.start;
        conjoin_(holding, level.blocks, level.lanes, nullptr);
        const Offset* parents = level.parents.data();
        for (Offset w = 0; w < Offset{level.blocks} * Block::kWords; ++w) {
            std::uint64_t word = holding[w / Block::kWords].words[w % Block::kWords];
            for (; word != 0; word &= word - 1)
                set_bit(state.data(), parents[64 * w + std::countr_zero(word)]);
        }
    }
    const Level& top = levels_[0];
    BALLOC_CHECK(mask.empty() || count(mask) == top.blocks);
    conjoin_(state.data(), top.blocks, top.lanes, mask.empty() ? nullptr : mask.data());
    return View<Block>(state).first(top.blocks);
}

}  // namespace balloc::serving
