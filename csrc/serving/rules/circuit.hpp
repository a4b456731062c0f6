// Many formulas, evaluated together by operations on rows of bits.
//
// The inputs are switches, which are on or off, and dials, which may be set to a rank. A formula is
// read as a term: a conjunction of clauses, and of switches that veto it. A clause is a disjunction
// of literals and of further terms, which lie one level deeper. No normal form is built, so the
// size is linear in that of the formulas.
//
// Each level has a lane of bits for the vetoes and a few lanes for the clauses, with one bit for
// each term in every lane. Turning on a switch ORs in the bits of the clauses that name it. A term
// holds if its bit is set in all lanes of clauses and not in that of the vetoes, and it then sets
// the bit of the clause that it stands in. The terms of the top level are the formulas, in order.
//
// An evaluation costs a pass over the lanes, a pass over one lane for each much-used input that is
// on, and a step for each deeper term that holds.
#pragma once

#include <array>

#include "serving/rules/formulas.hpp"

namespace balloc::serving {

struct Literal {
    enum class Kind : std::uint8_t {
        on,        // the switch is
        off,       // neither the switch nor the switch `other` is on
        at_least,  // the dial is set, to the rank `other` or more
        at_most,
    };

    Kind kind;
    Index input, other = kNone;
    Index group = 0;  // literals of one group, such as a column, tend to get the same lane
};

// What one vector register holds.
struct alignas(32) Block {
    static constexpr int kWords = 4, kBits = 64 * kWords;

    std::array<std::uint64_t, kWords> words{};
};
using Bits = std::vector<Block>;

// How many entries list_bits() may overwrite beyond those that it returns.
inline constexpr Index kListingSlack = 4;

// Writes the places of the set bits, rising, and returns how many there are.
Index list_bits(View<Block> bits, Index* places);

class Circuit {
  public:
    Circuit(const Formulas& formulas, View<Literal> literals, Index switches, Index dials);

    // An evaluation works on one of these: clear(), then the inputs, then settle().
    [[nodiscard]] Bits new_state() const { return cleared_; }
    void clear(Bits& state) const;
    void turn_on(Index input, Bits& state) const;
    void set_dial(Index dial, Index rank, Bits& state) const;
    // A bit for each formula, which is set if it holds and is set in `mask`, unless that is empty.
    // The answer lies within the state.
    View<Block> settle(Bits& state, View<Block> mask = {}) const;

  private:
    class Builder;

    struct Level {
        Offset start = 0;  // the block at which its lane of vetoes begins; the other lanes follow
        Index blocks = 0, lanes = 1;
        std::vector<Offset> parents;  // by term: the bit of its clause in the level above
    };
    // Blocks of `rows_` that are ORed into a lane.
    struct Row {
        Offset source, target;
        Index blocks;
    };
    // Where a switch's entries begin in `switch_rows_` and in `switch_bits_`.
    struct Switch {
        Offset rows, bits;
    };
    // The literals of one dial, one direction and one lane, in the order in which they come to
    // hold. Those that hold are a prefix. It is set by the last row that lies within it, and then
    // bit by bit.
    struct Ladder {
        Index sign;                     // of the rank
        std::vector<Index> thresholds;  // distinct and rising, for the signed rank
        struct Rung {
            Index row;        // in `rows`, or kNone
            Index from, end;  // in `bits`
        };
        std::vector<Rung> rungs;  // by threshold
        std::vector<Row> rows;
        std::vector<Offset> bits;
    };

    void add_row(const Row& row, Bits& state) const;

    std::vector<Level> levels_;
    Bits cleared_, rows_;
    std::vector<Switch> switches_;
    std::vector<Row> switch_rows_;
    std::vector<Offset> switch_bits_;
    std::vector<std::vector<Ladder>> ladders_;  // by dial
    // For the instruction set in use.
    void (*unite_)(Block*, const Block*, Index);
    void (*conjoin_)(Block*, Index, Index, const Block*);
};

// Sets a bit, counted from the start of the blocks.
inline void set_bit(Block* blocks, Offset bit) {
    const auto place = static_cast<std::uint64_t>(bit);
    blocks[place / Block::kBits].words[place / 64 % Block::kWords] |= std::uint64_t{1}
                                                                      << (place % 64);
}

}  // namespace balloc::serving
