#include "serving/batch.hpp"

#include <algorithm>

namespace balloc::serving {
namespace {

void require_valid(bool condition) {
    if (!condition) throw std::invalid_argument("a column's buffers do not fit together");
}

void check_offsets(View<Offset> offsets, Offset size) {
    require_valid(!offsets.empty() && offsets.front() >= 0 && offsets.back() <= size &&
                  std::ranges::is_sorted(offsets));
}

// A column whose cells come from read(row, arena).
template <class Read>
SharedColumn column_from(Offset rows, bool has_text, Read read) {
    class Made final : public Column {
      public:
        Made(Offset size, bool text, Read function)
            : rows_(size), has_text_(text), read_(std::move(function)) {}

        [[nodiscard]] Offset rows() const override { return rows_; }
        [[nodiscard]] Cell cell(Offset row, Arena& arena) const override {
            return read_(row, arena);
        }
        [[nodiscard]] bool has_text() const override { return has_text_; }

      private:
        Offset rows_;
        bool has_text_;
        Read read_;
    };
    return std::make_shared<Made>(rows, has_text, std::move(read));
}

// Only text with one of these, or a full-width form of one, can show a decimal mark or an order.
bool may_show_notation(const Cell& cell) {
    return cell.is_text() && std::ranges::any_of(cell.text(), [](unsigned char byte) {
               return (byte >= ',' && byte <= '/') || byte >= 0x80;
           });
}

// The decimal mark and the order of dates that a column's cells show, if they agree on one.
Notation shown_notation(const Column& column, const Reading& reading, Control& control) {
    std::atomic<unsigned> all_marks = 0, all_orders = 0;
    const auto bit = [](auto choice) { return 1U << static_cast<unsigned>(choice); };
    const auto make = [] { return std::make_unique<Arena>(Workspace::kReservedBytes); };
    for_each_part(column.rows(), control, make, [&](Arena& arena, Offset first, Offset end) {
        unsigned marks = 0, orders = 0;
        for (Offset row = first; row < end; ++row, arena.reset()) {
            for_each_member(column.cell(row, arena), reading.bracketed_words, arena,
                            [&](const Cell& single) {
                                if (!may_show_notation(single)) return;
                                const Meaning meaning =
                                    meaning_of(single, {}, reading.codes.value_or(false), arena);
                                if (meaning.number) marks |= bit(meaning.number->mark);
                                orders |= bit(meaning.time.moment.order);
                            });
        }
        all_marks |= marks, all_orders |= orders;
    });
    const auto agreed = [&]<class Choice>(unsigned seen, Choice one, Choice other) {
        seen &= bit(one) | bit(other);
        return seen == bit(one) ? one : seen == bit(other) ? other : Choice::none;
    };
    return {agreed(all_marks, DecimalMark::point, DecimalMark::comma),
            agreed(all_orders, DateOrder::day_first, DateOrder::month_first)};
}

}  // namespace

SharedColumn text_column(View<Offset> offsets, std::string_view bytes) {
    check_offsets(offsets, std::ssize(bytes));
    return column_from(std::ssize(offsets) - 1, true, [=](Offset row, Arena&) {
        return Cell::of_text({bytes.data() + offsets[row], bytes.data() + offsets[row + 1]});
    });
}

SharedColumn integer_column(View<std::int64_t> numbers) {
    return column_from(std::ssize(numbers), false,
                       [=](Offset row, Arena&) { return Cell::of_integer(numbers[row]); });
}

SharedColumn real_column(View<double> numbers) {
    return column_from(std::ssize(numbers), false,
                       [=](Offset row, Arena&) { return Cell::of_real(numbers[row]); });
}

SharedColumn real_column(View<float> numbers) {
    return column_from(std::ssize(numbers), false,
                       [=](Offset row, Arena&) { return Cell::of_real(widened(numbers[row])); });
}

SharedColumn time_column(View<std::int64_t> local, View<std::int64_t> instants,
                         std::int64_t ticks_per_second) {
    require_valid(instants.empty() || (instants.size() == local.size() && ticks_per_second > 0));
    require_valid(ticks_per_second >= 0 && ticks_per_second <= kNanosPerSecond);
    return column_from(std::ssize(local), false, [=](Offset row, Arena&) {
        if (local[row] == kNoTime) return Cell::missing();
        if (ticks_per_second == 0) {
            const std::int64_t day = Time::of(local[row], 1).seconds;
            return Cell::of_moment({.local = Time::of(day * kSecondsPerDay, 1), .days = 1});
        }
        Moment moment{Time::of(local[row], ticks_per_second)};
        if (!instants.empty()) {
            const std::int64_t offset =
                moment.local.seconds - Time::of(instants[row], ticks_per_second).seconds;
            moment.offset =
                static_cast<std::int32_t>(std::clamp(offset, -kSecondsPerDay, kSecondsPerDay));
            moment.zoned = true;
        }
        return Cell::of_moment(moment);
    });
}

SharedColumn list_column(View<Offset> offsets, SharedColumn members) {
    check_offsets(offsets, members->rows());
    const bool has_text = members->has_text();
    return column_from(std::ssize(offsets) - 1, has_text,
                       [offsets, members = std::move(members)](Offset row, Arena& arena) {
                           const Offset size = offsets[row + 1] - offsets[row];
                           Cell* const cells = arena.allocate<Cell>(size);
                           for (Offset k = 0; k < size; ++k)
                               std::construct_at(cells + k, members->cell(offsets[row] + k, arena));
                           return Cell::of_list(cells, size);
                       });
}

SharedColumn coded_column(View<Index> codes, SharedColumn distinct) {
    require_valid(codes.empty() || std::ranges::max(codes) < distinct->rows());
    const bool has_text = distinct->has_text();
    return column_from(std::ssize(codes), has_text,
                       [codes, distinct = std::move(distinct)](Offset row, Arena& arena) {
                           return codes[row] < 0 ? Cell::missing()
                                                 : distinct->cell(codes[row], arena);
                       });
}

SharedColumn masked_column(View<std::uint8_t> is_valid, SharedColumn column) {
    require_valid(std::ssize(is_valid) == column->rows());
    const bool has_text = column->has_text();
    return column_from(std::ssize(is_valid), has_text,
                       [is_valid, column = std::move(column)](Offset row, Arena& arena) {
                           return is_valid[row] == 0 ? Cell::missing() : column->cell(row, arena);
                       });
}

SharedColumn cell_column(std::vector<Cell> cells, Arena arena) {
    const Offset rows = std::ssize(cells);
    const bool has_text = std::ranges::any_of(
        cells, [](const Cell& cell) { return cell.is_text() || cell.kind() == Cell::Kind::list; });
    return column_from(rows, has_text,
                       [cells = std::move(cells), kept = std::move(arena)](Offset row, Arena&) {
                           return cells[row];
                       });
}

void Batch::add(const Matcher& matcher, Index field, SharedColumn column, Notation notation,
                Control& control) {
    require_valid(column->rows() == rows_ && field >= 0 && field < matcher.fields().size());
    if (const Reading* reading = matcher.meaningful_reading(field);
        reading != nullptr && column->has_text())
        notation = shown_notation(*column, *reading, control).or_else(notation);
    entries_.push_back({field, std::move(column), notation});
}

bool Batch::has(Index field) const {
    return std::ranges::find(entries_, field, &Entry::field) != entries_.end();
}

void Batch::load(Offset row, Request& request) const {
    request.clear();
    request.row = row;
    for (const Entry& entry : entries_) {
        Cell& cell = request.cell(entry.field) = entry.column->cell(row, request.arena);
        cell.notation = entry.notation;
    }
}

}  // namespace balloc::serving
