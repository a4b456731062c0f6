// All the tests on one column, and what a value does to them.
//
// Equality is a shared key, so one look-up finds all the operands that a value equals. Order is a
// place on the scale that the operand calls for, so one binary search ranks a value among all the
// limits. A list matches whatever a member does, and has the ranks of its least and its greatest.
// Nothing is remembered of any value, so one that was never seen costs what any other does.
#pragma once

#include "serving/rules/circuit.hpp"
#include "serving/rules/parser.hpp"
#include "serving/rules/patterns.hpp"
#include "serving/values/value.hpp"

namespace balloc::serving {

// Told of the inputs of the circuit that a value sets.
class Signals {
  public:
    virtual void turn_on(Index input) = 0;
    virtual void set_dial(Index dial, Index rank) = 0;

  protected:
    ~Signals() = default;
};

// What a thread needs to read values.
struct Workspace {
    // Far more than the spellings and long numbers of any usual request take.
    static constexpr std::size_t kReservedBytes = 1 << 16;

    Arena arena{kReservedBytes};
    PatternMarks marks;
};

// The literals of all tests, and how many inputs they have so far.
struct Wiring {
    std::vector<Literal> literals;
    Index switches = 0, dials = 0;
};

class Attribute {
  public:
    // Fills in the literals of these tests. Throws BadInput for a limit that reads both ways.
    Attribute(std::string name, Reading reading, const ParsedRules& rules, View<Index> tests,
              Wiring& wiring);

    // Throws BadInput for a date that reads both ways, if a test depends on the way.
    void read(const Cell& cell, Workspace& space, Signals& signals) const;

    [[nodiscard]] const std::string& name() const { return name_; }
    [[nodiscard]] const Reading& reading() const { return reading_; }
    [[nodiscard]] Index patterns() const { return patterns_.size(); }
    // Whether a single value's spelling decides every test, whatever else it may mean.
    [[nodiscard]] bool needs_only_text() const { return needs_only_text_; }
    // Whether a test depends on the size of a number whose decimal mark may be open.
    [[nodiscard]] bool compares_sizes() const { return compares_sizes_; }
    [[nodiscard]] bool tests_time_of_day() const;

  private:
    enum class Scale : std::uint8_t {
        text,
        version,
        level,  // of an ordered categorical. On these three a spelling gives the place.
        number,
        local_time,  // an operand without a zone is compared with the value's own clock
        instant,
        time_of_day,
    };
    static constexpr std::size_t kScales = 7;
    // What a value may share with an operand besides its spelling.
    enum class Key : std::uint8_t { size, money, instant, local_time, time_of_day, day, month };

    // Switches by key.
    class Lookup {
      public:
        void add(std::string_view key, Index input);
        [[nodiscard]] bool empty() const { return keys_.empty(); }
        [[nodiscard]] bool has(std::string_view key) const { return keys_.find(key) != kNone; }
        void signal(std::string_view key, Signals& signals) const;

      private:
        struct Entry {
            Index input, next;  // the second is in `further_`, or is kNone
        };
        TextTable keys_;
        std::vector<Entry> first_;  // by key
        std::vector<Entry> further_;
    };
    // The rank of a place is 2k + 1 at limit k, and 2k just below it.
    struct Ruler {
        Scale scale;
        Index dial;  // of the least rank; the next one is of the greatest
        std::vector<Place> limits;

        [[nodiscard]] Index rank(const Place& place) const;
    };
    // A value meets it if its place on the scale stands in this relation to the limit.
    struct Bound {
        Index test;
        Scale scale;
        Operator relation;
        Place limit;
    };

    void add_operand(std::string_view text, bool quoted, Index input);
    [[nodiscard]] Bound bound_of(Index test, Operator relation, std::string_view text);
    void add_bounds(View<Bound> bounds, Wiring& wiring);

    [[nodiscard]] Scale scale_of(std::string_view text, const Meaning& operand);
    [[nodiscard]] std::optional<Place> place_of(std::string_view text, const Meaning& meaning,
                                                Scale scale, Arena& arena) const;
    void match_spelling(std::string_view text, Workspace& space, Signals& signals) const;
    void match_meaning(std::string_view text, const Meaning& meaning, Arena& arena,
                       Signals& signals) const;
    // Calls visit(bytes) for each key of a number or a time that is of a kind in use.
    template <class Visit>
    void for_each_key(const Meaning& meaning, Arena& arena, Visit visit) const;
    [[nodiscard]] bool has_ruler(Scale scale) const;
    [[nodiscard]] bool has_key(Key key) const {
        return (keys_in_use_ >> static_cast<int>(key) & 1) != 0;
    }

    std::string name_;
    Reading reading_;
    Arena limits_text_;
    Index missing_;  // the switch that a missing value turns on
    Lookup by_spelling_, by_meaning_;
    unsigned keys_in_use_ = 0;
    Patterns patterns_;
    TextTable levels_, exact_;
    std::vector<Ruler> rulers_;
    bool needs_only_text_ = true, needs_text_ = false, compares_sizes_ = false;
    bool names_lists_ = false;  // whether the spelling of a whole list may match an operand
};

}  // namespace balloc::serving
