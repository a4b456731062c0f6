// Laying formulas out as the levels and lanes of a Circuit, in time linear in their size, but for
// the sorting of each dial's thresholds.
#pragma once

#include <unordered_map>

#include "serving/rules/circuit.hpp"

namespace balloc::serving {

class Circuit::Builder {
  public:
    Builder(const Formulas& formulas, View<Literal> literals, Circuit& circuit)
        : formulas_(formulas), literals_(literals), circuit_(circuit) {}

    void build(Index switches);

  private:
    // One bit of the state, before the sizes of the levels are known. Lane 0 holds the vetoes.
    struct Slot {
        Index level, lane, term;
    };
    struct Term {
        std::uint32_t lanes;  // a bit for each lane in which it has a clause
        Slot parent;
    };
    // An input that sets a bit. A switch has no sign and no threshold.
    struct Posting {
        Index input, sign, threshold;
        Slot slot;
    };
    using Postings = std::span<Posting>;

    void add_term(Index node, Index level, Slot parent);
    void add_term(View<Index> clauses, Index level, Slot parent);
    void gather_clauses(Index node, Slot veto, std::vector<Index>& clauses);
    void add_to_clause(Index node, Slot slot);
    Slot open_clause(Index first_node, Index level, Index term);

    void lay_out_levels();
    void lay_out_switches(Index switches);
    void lay_out_dials();
    [[nodiscard]] Ladder ladder_of(Postings postings);
    [[nodiscard]] Row new_row(Slot slot);
    [[nodiscard]] bool is_worth_a_row(Offset bits, Slot slot) const;
    [[nodiscard]] Offset bit_of(Slot slot) const;

    const Formulas& formulas_;
    View<Literal> literals_;
    Circuit& circuit_;
    std::vector<std::vector<Term>> terms_{1};  // by level
    std::vector<Posting> of_switches_, of_dials_;
    // By level and group: the lanes that its clauses have had, and that the next ones try first.
    std::unordered_map<std::uint64_t, std::uint32_t> usual_lanes_;
    std::vector<std::uint32_t> claimed_lanes_{0};  // by level: those that some group has had
};

}  // namespace balloc::serving
