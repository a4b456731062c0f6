// A walk through an audience's slots that keeps the spans that cover each slot side by side.
//
// The caller keeps its own arrays in the same places, so that a node's edges need no index. The
// places depend on the order of the spans alone.
#pragma once

#include "solvers/spans/span_graph.hpp"

namespace balloc {

class Roster {
  public:
    // Calls visit(t) for each of the `length` slots. Before it, leave(contract, place, last) tells
    // of a span that has ended, whose place the entry at `last` takes, and enter(contract, place)
    // of one that begins.
    template <class Enter, class Leave, class Visit>
    void through(View<Span> spans, Index length, Enter enter, Leave leave, Visit visit) {
        starting_.assign(length + 1, kNone), ending_.assign(length + 1, kNone);
        links_.resize(spans.size()), span_at_.resize(spans.size());
        for (Index i = 0; i < count(spans); ++i) {
            links_[i] = {std::exchange(starting_[spans[i].first], i),
                         std::exchange(ending_[spans[i].end], i), kNone};
        }
        for (Index t = 0; t <= length; ++t) {
            for (Index i = ending_[t]; i != kNone; i = links_[i].next_ending) {
                const Index place = links_[i].place, last = --size_;
                leave(spans[i].contract, place, last);
                span_at_[place] = span_at_[last];
                links_[span_at_[place]].place = place;
            }
            for (Index i = starting_[t]; i != kNone; i = links_[i].next_starting) {
                span_at_[size_] = i, links_[i].place = size_;
                enter(spans[i].contract, size_++);
            }
            if (t < length) visit(t);
        }
    }

    // How many spans cover the slot that is being visited.
    [[nodiscard]] Index size() const { return size_; }

  private:
    struct Links {
        Index next_starting, next_ending, place;
    };

    Index size_ = 0;
    std::vector<Index> starting_, ending_;
    Buffer<Index> span_at_;
    Buffer<Links> links_;
};

}  // namespace balloc
