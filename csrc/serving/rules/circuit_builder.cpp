#include "serving/rules/circuit_builder.hpp"

#include <algorithm>
#include <bit>
#include <numeric>
#include <tuple>

#include "core/check.hpp"

namespace balloc::serving {
namespace {

// Every request pays for every lane. A term with more clauses than this is split into deeper ones.
constexpr Index kClauseLanes = 12;
constexpr std::uint32_t kAllClauseLanes = ((std::uint32_t{1} << kClauseLanes) - 1) << 1;

// Calls visit(run) for each run of neighbours that have the same key.
template <class Item, class Key, class Visit>
void for_each_run(std::span<Item> items, Key key, Visit visit) {
    for (auto first = items.begin(); first != items.end();) {
        const auto end =
            std::find_if(first, items.end(), [&](auto& item) { return key(item) != key(*first); });
        visit(std::span<Item>(first, end));
        first = end;
    }
}

}  // namespace

void Circuit::Builder::build(Index switches) {
    of_switches_.reserve(formulas_.nodes.size());
    for (const Index root : formulas_.roots) add_term(root, 0, {});
    lay_out_levels();
    lay_out_switches(switches);
    lay_out_dials();
}

void Circuit::Builder::add_term(Index node, Index level, Slot parent) {
    std::vector<Index> clauses;
    gather_clauses(node, {level, 0, level < count(terms_) ? count(terms_[level]) : 0}, clauses);
    add_term(clauses, level, parent);
}

void Circuit::Builder::add_term(View<Index> clauses, Index level, Slot parent) {
    if (level == count(terms_)) terms_.emplace_back(), claimed_lanes_.push_back(0);
    const Index term = count(terms_[level]);
    terms_[level].push_back({0, parent});
    const std::size_t step = (clauses.size() + kClauseLanes - 1) / kClauseLanes;
    for (std::size_t first = 0; first < clauses.size(); first += step) {
        const View<Index> part = clauses.subspan(first, std::min(step, clauses.size() - first));
        const Slot slot = open_clause(part[0], level, term);
        part.size() == 1 ? add_to_clause(part[0], slot) : add_term(part, level + 1, slot);
    }
}

// Posts the vetoes of a conjunction, and lists its other parts.
void Circuit::Builder::gather_clauses(Index node, Slot veto, std::vector<Index>& clauses) {
    const Formulas::Node& own = formulas_.nodes[node];
    if (own.kind == Formulas::Kind::all) {
        for (Index part = node + 1; part < node + own.size; part += formulas_.nodes[part].size)
            gather_clauses(part, veto, clauses);
    } else if (own.kind == Formulas::Kind::any ||
               literals_[own.literal].kind != Literal::Kind::off) {
        clauses.push_back(node);
    } else {
        of_switches_.push_back({literals_[own.literal].input, 0, 0, veto});
        of_switches_.push_back({literals_[own.literal].other, 0, 0, veto});
    }
}

void Circuit::Builder::add_to_clause(Index node, Slot slot) {
    const Formulas::Node& own = formulas_.nodes[node];
    if (own.kind == Formulas::Kind::any) {
        for (Index part = node + 1; part < node + own.size; part += formulas_.nodes[part].size)
            add_to_clause(part, slot);
    } else if (own.kind == Formulas::Kind::all ||
               literals_[own.literal].kind == Literal::Kind::off) {
        add_term(node, slot.level + 1, slot);
    } else if (const Literal& literal = literals_[own.literal]; literal.kind == Literal::Kind::on) {
        of_switches_.push_back({literal.input, 0, 0, slot});
    } else {
        const Index sign = literal.kind == Literal::Kind::at_least ? 1 : -1;
        of_dials_.push_back({literal.input, sign, sign * literal.other, slot});
    }
}

// An input's bits make few rows if its clauses keep to few lanes. So a clause takes a lane that its
// group has had, or else one that no group has had, or else any that is free.
Circuit::Builder::Slot Circuit::Builder::open_clause(Index first_node, Index level, Index term) {
    while (formulas_.nodes[first_node].kind != Formulas::Kind::leaf) ++first_node;
    const auto group =
        static_cast<std::uint64_t>(literals_[formulas_.nodes[first_node].literal].group);
    std::uint32_t& usual = usual_lanes_[static_cast<std::uint64_t>(level) << 32 | group];
    std::uint32_t& taken = terms_[level][term].lanes;
    const std::uint32_t free = kAllClauseLanes & ~taken, fresh = free & ~claimed_lanes_[level];
    BALLOC_CHECK(free != 0);
    const Index lane = std::countr_zero((free & usual) != 0 ? free & usual
                                        : fresh != 0        ? fresh
                                                            : free);
    for (std::uint32_t* lanes : {&usual, &taken, &claimed_lanes_[level]}) *lanes |= 1U << lane;
    return {level, lane, term};
}

Offset Circuit::Builder::bit_of(Slot slot) const {
    const Level& level = circuit_.levels_[slot.level];
    BALLOC_CHECK(slot.lane < level.lanes && slot.term < count(terms_[slot.level]));
    return (level.start + Offset{slot.lane} * level.blocks) * Block::kBits + slot.term;
}

// A cleared state has the clauses that a term lacks set, and a veto where there is no term.
void Circuit::Builder::lay_out_levels() {
    Bits& cleared = circuit_.cleared_;
    for (Index depth = 0; depth < count(terms_); ++depth) {
        const std::vector<Term>& terms = terms_[depth];
        Level& level = circuit_.levels_.emplace_back();
        level.start = std::ssize(cleared);
        level.blocks = (count(terms) + Block::kBits - 1) / Block::kBits;
        level.lanes = static_cast<Index>(std::bit_width(claimed_lanes_[depth] | 1));
        cleared.resize(level.start + Offset{level.blocks} * level.lanes);
        for (Index term = 0; term < count(terms); ++term) {
            if (depth > 0) level.parents.push_back(bit_of(terms[term].parent));
            for (Index lane = 1; lane < level.lanes; ++lane) {
                if ((terms[term].lanes >> lane & 1) == 0)
                    set_bit(cleared.data(), bit_of({depth, lane, term}));
            }
        }
        for (Offset unused = count(terms); unused < Offset{level.blocks} * Block::kBits; ++unused)
            set_bit(cleared.data() + level.start, unused);
    }
}

// A block is ORed in about as quickly as a single bit is set. This also bounds the rows' memory, at
// one block for each posting.
bool Circuit::Builder::is_worth_a_row(Offset bits, Slot slot) const {
    return bits >= circuit_.levels_[slot.level].blocks;
}

Circuit::Row Circuit::Builder::new_row(Slot slot) {
    const Row row{std::ssize(circuit_.rows_), bit_of({slot.level, slot.lane, 0}) / Block::kBits,
                  circuit_.levels_[slot.level].blocks};
    circuit_.rows_.resize(row.source + row.blocks);
    return row;
}

void Circuit::Builder::lay_out_switches(Index switches) {
    std::vector<Offset> ends(switches + 1);
    for (const Posting& posting : of_switches_) ++ends[posting.input + 1];
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    std::vector<Slot> slots(of_switches_.size());
    for (const Posting& posting : of_switches_) slots[ends[posting.input]++] = posting.slot;
    const auto lane_of = [](const Slot& slot) { return std::pair(slot.level, slot.lane); };
    circuit_.switches_.push_back({0, 0});
    for (Offset input = 0, first = 0; input < switches; first = ends[input++]) {
        const std::span<Slot> own(slots.begin() + first, slots.begin() + ends[input]);
        if (!std::ranges::is_sorted(own, {}, lane_of)) std::ranges::sort(own, {}, lane_of);
        for_each_run(own, lane_of, [&](std::span<Slot> run) {
            if (is_worth_a_row(std::ssize(run), run[0])) {
                const Row& row = circuit_.switch_rows_.emplace_back(new_row(run[0]));
                for (const Slot& slot : run) set_bit(&circuit_.rows_[row.source], slot.term);
            } else {
                for (const Slot& slot : run) circuit_.switch_bits_.push_back(bit_of(slot));
            }
        });
        circuit_.switches_.push_back(
            {std::ssize(circuit_.switch_rows_), std::ssize(circuit_.switch_bits_)});
    }
}

void Circuit::Builder::lay_out_dials() {
    const auto ladder_key = [](const Posting& p) {
        return std::tuple(p.input, p.sign, p.slot.level, p.slot.lane);
    };
    std::ranges::sort(of_dials_, {},
                      [&](const Posting& p) { return std::pair(ladder_key(p), p.threshold); });
    for_each_run(Postings(of_dials_), ladder_key,
                 [&](Postings run) { circuit_.ladders_[run[0].input].push_back(ladder_of(run)); });
}

Circuit::Ladder Circuit::Builder::ladder_of(Postings postings) {
    Ladder ladder{postings[0].sign, {}, {}, {}, {}};
    Bits& rows = circuit_.rows_;
    Index from = 0;
    for_each_run(
        postings, [](const Posting& p) { return p.threshold; },
        [&](Postings run) {
            for (const Posting& posting : run) ladder.bits.push_back(bit_of(posting.slot));
            if (is_worth_a_row(count(ladder.bits) - from, run[0].slot)) {
                const Row row = new_row(run[0].slot);
                if (!ladder.rows.empty())
                    std::copy_n(&rows[ladder.rows.back().source], row.blocks, &rows[row.source]);
                for (const Offset bit : View<Offset>(ladder.bits).subspan(from))
                    set_bit(&rows[row.source], bit - row.target * Block::kBits);
                ladder.rows.push_back(row);
                ladder.bits.resize(from = ladder.rungs.empty() ? 0 : ladder.rungs.back().end);
            }
            ladder.thresholds.push_back(run[0].threshold);
            ladder.rungs.push_back({count(ladder.rows) - 1, from, count(ladder.bits)});
        });
    return ladder;
}

}  // namespace balloc::serving
