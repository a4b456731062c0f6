// Numbers for distinct strings of bytes, in the order in which they were added.
#pragma once

#include <cstring>
#include <string>
#include <string_view>

#include "core/types.hpp"

namespace balloc::serving {

// Quick, and not keyed: for tables whose content a request cannot choose.
[[nodiscard]] inline std::uint64_t hash_of(std::string_view text) {
    constexpr std::uint64_t kOdd = 0x9e3779b97f4a7c15;
    const auto load = [&]<class Word>(Word word, std::size_t at) -> std::uint64_t {
        std::memcpy(&word, text.data() + at, sizeof word);
        return word;
    };
    const auto absorb = [](std::uint64_t hash, std::uint64_t word) {
        hash = (hash ^ word) * kOdd;
        return hash ^ (hash >> 32);
    };
    const std::size_t size = text.size();
    std::uint64_t hash = size * kOdd, last = 0;
    if (size >= 8) {
        for (std::size_t at = 0; at + 8 < size; at += 8) hash = absorb(hash, load(last, at));
        last = load(last, size - 8);
    } else if (size >= 4) {
        last = load(std::uint32_t{}, 0) << 32 | load(std::uint32_t{}, size - 4);
    } else if (size > 0) {
        const std::uint8_t byte = 0;
        last = load(byte, 0) << 16 | load(byte, size / 2) << 8 | load(byte, size - 1);
    }
    return absorb(absorb(hash, last), 0);
}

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
    [[nodiscard]] Index find(std::string_view text) const { return find(text, hash_of(text)); }
    [[nodiscard]] Index find(std::string_view text, std::uint64_t hash) const {
        return slots_[slot_of(text, hash)].number;
    }

    // The number of a text, which is added if it is new.
    Index add(std::string_view text) {
        const std::uint64_t hash = hash_of(text);
        Slot& slot = slots_[slot_of(text, hash)];
        if (slot.number != kNone) return slot.number;
        slot = {static_cast<std::uint32_t>(hash), size()};
        bytes_ += text;
        starts_.push_back(bytes_.size());
        if (kSlotsPerText * starts_.size() > slots_.size()) grow();
        return size() - 1;
    }

  private:
    // Linear probing, in a table so empty that a look-up seldom takes a second step.
    static constexpr std::size_t kSlotsPerText = 4;

    struct Slot {
        std::uint32_t hash = 0;
        Index number = kNone;
    };

    [[nodiscard]] std::size_t slot_of(std::string_view text, std::uint64_t hash) const {
        const auto short_hash = static_cast<std::uint32_t>(hash);
        const std::size_t mask = slots_.size() - 1;
        for (std::size_t at = short_hash & mask;; at = (at + 1) & mask) {
            const Slot& slot = slots_[at];
            if (slot.number == kNone || (slot.hash == short_hash && (*this)[slot.number] == text))
                return at;
        }
    }

    void grow() {
        std::vector<Slot> larger(2 * slots_.size());
        const std::size_t mask = larger.size() - 1;
        for (const Slot& slot : slots_) {
            if (slot.number == kNone) continue;
            std::size_t at = slot.hash & mask;
            while (larger[at].number != kNone) at = (at + 1) & mask;
            larger[at] = slot;
        }
        slots_ = std::move(larger);
    }

    std::vector<Slot> slots_ = std::vector<Slot>(2 * kSlotsPerText);
    std::string bytes_;
    std::vector<std::size_t> starts_{0};
};

}  // namespace balloc::serving
