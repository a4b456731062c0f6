// Numbers for distinct strings of bytes, in the order in which they were added.
#pragma once

#include <string>
#include <string_view>

#include "core/types.hpp"
#include "serving/values/words.hpp"

namespace balloc::serving {

// The bytes of some numbers, as a key.
template <class T>
[[nodiscard]] std::string_view bytes_of(View<T> values) {
    return {reinterpret_cast<const char*>(values.data()), values.size_bytes()};
}

class TextTable {
  public:
    [[nodiscard]] Index size() const { return count(starts_) - 1; }
    [[nodiscard]] bool empty() const { return size() == 0; }
    [[nodiscard]] std::string_view operator[](Index number) const {
        return {bytes_.data() + starts_[number], bytes_.data() + starts_[number + 1]};
    }

    // The number of a text, or kNone.
    [[nodiscard]] Index find(std::string_view text) const { return slots_[slot_of(text)].number; }

    // The number of a text, which is added if it is new.
    Index add(std::string_view text) {
        Slot& slot = slots_[slot_of(text)];
        if (slot.number != kNone) return slot.number;
        slot = {last_word(text), static_cast<std::uint32_t>(text.size()), size()};
        bytes_ += text;
        starts_.push_back(bytes_.size());
        if (kSlotsPerText * starts_.size() > slots_.size()) grow();
        return size() - 1;
    }

  private:
    // Linear probing, in a table so empty that a look-up seldom takes a second step.
    static constexpr std::size_t kSlotsPerText = 4;

    // It holds all of a short text, so most look-ups touch nothing else.
    struct Slot {
        std::uint64_t last = 0;
        std::uint32_t size = 0;
        Index number = kNone;
    };

    [[nodiscard]] std::size_t slot_of(std::string_view text) const {
        const std::uint64_t last = last_word(text);
        const std::size_t mask = slots_.size() - 1;
        for (std::size_t at = hash_of(text) & mask;; at = (at + 1) & mask) {
            const Slot& slot = slots_[at];
            const bool ends_alike =
                slot.last == last && slot.size == static_cast<std::uint32_t>(text.size());
            if (ends_alike && text.size() <= kWordBytes) return at;
            if (slot.number == kNone || (ends_alike && (*this)[slot.number] == text)) return at;
        }
    }

    void grow() {
        for (const Slot& slot : std::exchange(slots_, std::vector<Slot>(2 * slots_.size()))) {
            if (slot.number != kNone) slots_[slot_of((*this)[slot.number])] = slot;
        }
    }

    std::vector<Slot> slots_ = std::vector<Slot>(2 * kSlotsPerText);
    std::string bytes_;
    std::vector<std::size_t> starts_{0};
};

}  // namespace balloc::serving
