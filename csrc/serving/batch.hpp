// A table of requests, by column, in the layouts of Arrow and NumPy. It borrows their buffers.
#pragma once

#include "core/control.hpp"
#include "serving/matcher.hpp"

namespace balloc::serving {

class Column {
  public:
    Column() = default;
    Column(const Column&) = delete;
    Column& operator=(const Column&) = delete;
    virtual ~Column() = default;

    [[nodiscard]] virtual Offset rows() const = 0;
    // The members of a list, and spellings, go into the arena.
    [[nodiscard]] virtual Cell cell(Offset row, Arena& arena) const = 0;
    // Whether any cell may hold text.
    [[nodiscard]] virtual bool has_text() const { return false; }
};
using SharedColumn = std::shared_ptr<const Column>;

// Each of these throws std::invalid_argument if an offset or a code is out of range.

// Row r is the bytes from offsets[r] to before offsets[r + 1].
[[nodiscard]] SharedColumn text_column(View<Offset> offsets, std::string_view bytes);
[[nodiscard]] SharedColumn integer_column(View<std::int64_t> numbers);
[[nodiscard]] SharedColumn real_column(View<double> numbers);
[[nodiscard]] SharedColumn real_column(View<float> numbers);
// Ticks since 1970 on each cell's own clock, and also in UTC unless `instants` is empty. The least
// int64 is missing. With no ticks per second they count days, and the cells are dates.
[[nodiscard]] SharedColumn time_column(View<std::int64_t> local, View<std::int64_t> instants,
                                       std::int64_t ticks_per_second);
// Row r is the rows of `members` from offsets[r] to before offsets[r + 1].
[[nodiscard]] SharedColumn list_column(View<Offset> offsets, SharedColumn members);
// Row r is row codes[r] of `distinct`, or is missing if that is negative.
[[nodiscard]] SharedColumn coded_column(View<Index> codes, SharedColumn distinct);
// The same rows, but missing where `is_valid` is 0.
[[nodiscard]] SharedColumn masked_column(View<std::uint8_t> is_valid, SharedColumn column);
// Ready cells, whose text and members lie in the arena.
[[nodiscard]] SharedColumn cell_column(std::vector<Cell> cells, Arena arena);

class Batch {
  public:
    explicit Batch(Offset rows) : rows_(rows) {}

    // Gives a field its column. Text in it that reads both ways follows the other cells, then
    // `notation`, which is that of its file, and then the plan.
    void add(const Matcher& matcher, Index field, SharedColumn column, Notation notation,
             Control& control);

    [[nodiscard]] Offset rows() const { return rows_; }
    [[nodiscard]] bool has(Index field) const;
    // The request must be for the same matcher.
    void load(Offset row, Request& request) const;

  private:
    struct Entry {
        Index field;
        SharedColumn column;
        Notation notation;
    };

    Offset rows_;
    std::vector<Entry> entries_;
};

// Calls work(tool, first, end) for the parts of so many rows, on the threads of `control`. A tool
// comes from make(), and is used by one thread at a time. Of the rows that throw BadInput, it is
// always the first that is reported.
template <class Make, class Work>
void for_each_part(Offset rows, Control& control, Make make, Work work) {
    // About a millisecond of work, so a smaller table stays on the caller's thread.
    constexpr Offset kPart = 2048;
    std::mutex mutex;
    std::vector<decltype(make())> idle;
    std::optional<std::pair<Index, BadInput>> fault;
    control.parallel(static_cast<Index>((rows + kPart - 1) / kPart), [&](Index part) {
        std::unique_lock lock(mutex);
        if (fault && fault->first < part) return;
        if (idle.empty()) idle.push_back(make());
        auto tool = std::move(idle.back());
        idle.pop_back();
        lock.unlock();
        try {
            work(*tool, part * kPart, std::min((part + 1) * kPart, rows));
            lock.lock();
        } catch (const BadInput& error) {
            lock.lock();
            if (!fault || part < fault->first) fault.emplace(part, error);
        }
        idle.push_back(std::move(tool));
    });
    if (fault) throw BadInput(fault->second.what());
}

}  // namespace balloc::serving
