// Where an edge's amount lies among the breaks of a piecewise-linear penalty.
#pragma once

#include "core/types.hpp"

namespace balloc {

class EdgeState {
  public:
    EdgeState() = default;
    [[nodiscard]] static EdgeState at_break(Index k) { return EdgeState(2 * k); }
    [[nodiscard]] static EdgeState inside_piece(Index k) { return EdgeState(2 * k + 1); }

    // Whether the amount is strictly between two breaks.
    [[nodiscard]] bool interior() const { return (code_ & 1) != 0; }
    // The piece that a larger amount enters. It begins at the break with the same number.
    [[nodiscard]] Index piece_above() const { return code_ >> 1; }
    // The piece that a smaller amount enters, or -1 if the edge is empty.
    [[nodiscard]] Index piece_below() const { return ((code_ + 1) >> 1) - 1; }

    friend bool operator==(EdgeState, EdgeState) = default;

  private:
    explicit EdgeState(Index code) : code_(static_cast<std::uint16_t>(code)) {}

    std::uint16_t code_;
};

// The amounts on all edges: two bytes each, and a number for the few that are interior.
struct EdgeAmounts {
    struct Interior {
        Index place;  // in its row
        double amount;
    };

    Buffer<EdgeState> state;
    std::vector<Offset> interior_start;  // by contract
    Buffer<Interior> interior;           // it may also list edges that have since left for a break

    // Reads the amounts of one row, in the order of its edges.
    class RowReader {
      public:
        RowReader(const EdgeAmounts& amounts, Index contract, const double* breaks)
            : next_(amounts.interior.data() + amounts.interior_start[contract]), breaks_(breaks) {}

        [[nodiscard]] double amount(Index place, EdgeState held, double ideal) {
            if (!held.interior()) return ideal * breaks_[held.piece_above()];
            while (next_->place < place) ++next_;
            return next_->amount;
        }

      private:
        const Interior* next_;
        const double* breaks_;
    };
};

}  // namespace balloc
