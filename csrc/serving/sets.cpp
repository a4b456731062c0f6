#include "serving/sets.hpp"

namespace balloc::serving {
namespace {

// The rows that are matched before their sets are numbered. Their lists are all that is held twice.
constexpr Offset kRoundRows = 1 << 14;

// Gives equal lists of numbers the same number, and keeps one copy of each.
class Numbering {
  public:
    explicit Numbering(MatchedSets& sets) : sets_(sets) {}

    Index number(View<Index> list, std::uint64_t hash) {
        Index& slot = slots_[slot_of(list, hash)];
        if (slot != kNone) return slot;
        slot = count(hashes_);
        hashes_.push_back(hash);
        sets_.contracts.insert(sets_.contracts.end(), list.begin(), list.end());
        sets_.starts.push_back(std::ssize(sets_.contracts));
        if (2 * hashes_.size() > slots_.size()) {
            slots_.assign(2 * slots_.size(), kNone);
            for (Index k = 0; k < count(hashes_); ++k) slots_[slot_of(kept(k), hashes_[k])] = k;
        }
        return count(hashes_) - 1;
    }

  private:
    [[nodiscard]] View<Index> kept(Index k) const {
        return View<Index>(sets_.contracts)
            .subspan(sets_.starts[k], sets_.starts[k + 1] - sets_.starts[k]);
    }

    // Linear probing, in a table that is at most half full.
    [[nodiscard]] std::size_t slot_of(View<Index> list, std::uint64_t hash) const {
        for (std::size_t at = hash;; ++at) {
            const Index k = slots_[at &= slots_.size() - 1];
            if (k == kNone || (hashes_[k] == hash && std::ranges::equal(kept(k), list))) return at;
        }
    }

    MatchedSets& sets_;
    std::vector<Index> slots_ = std::vector<Index>(2, kNone);
    std::vector<std::uint64_t> hashes_;
};

// Numbers the lists that list_of(request, room) gives for the rows. They are found on all threads,
// and numbered in order on one.
template <class ListOf>
MatchedSets number_lists(const Matcher& matcher, const Batch& batch, Control& control,
                         ListOf list_of) {
    struct Tool {
        Request request;
        std::vector<Index> room = {};
        Arena lists{};
    };
    struct Found {
        View<Index> list;
        std::uint64_t hash;
    };
    MatchedSets sets;
    sets.set_of_row.resize(batch.rows());
    Numbering numbering(sets);
    std::vector<Found> found(std::min(kRoundRows, batch.rows()));
    for (Offset start = 0; start < batch.rows(); start += kRoundRows) {
        const Offset size = std::min(kRoundRows, batch.rows() - start);
        std::vector<std::unique_ptr<Tool>> tools;
        const auto make = [&] { return tools.emplace_back(new Tool{Request(matcher)}).get(); };
        for_each_part(size, control, make, [&](Tool& tool, Offset first, Offset end) {
            for (Offset k = first; k < end; ++k) {
                batch.load(start + k, tool.request);
                const View<Index> list = list_of(tool.request, tool.room);
                auto* const copy = tool.lists.template allocate<Index>(list.size());
                found[k] = {{copy, std::ranges::copy(list, copy).out}, hash_of(bytes_of(list))};
            }
        });
        for (Offset k = 0; k < size; ++k)
            sets.set_of_row[start + k] = numbering.number(found[k].list, found[k].hash);
    }
    return sets;
}

}  // namespace

MatchedSets match_sets(const Matcher& matcher, const Batch& batch, Control& control) {
    return number_lists(matcher, batch, control, [&](Request& request, std::vector<Index>&) {
        return matcher.match(request);
    });
}

Buffer<Index> number_classes(const Matcher& matcher, const Batch& batch, Control& control) {
    const auto signature_of = [](Request& request, std::vector<Index>& signature) {
        request.classify(signature);
        return View<Index>(signature);
    };
    return number_lists(matcher, batch, control, signature_of).set_of_row;
}

}  // namespace balloc::serving
