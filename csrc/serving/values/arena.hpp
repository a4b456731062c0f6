// Room for the text and the lists of one request, which is given back all at once.
#pragma once

#include <algorithm>
#include <cstring>
#include <memory>
#include <string_view>
#include <type_traits>
#include <vector>

namespace balloc::serving {

class Arena {
  public:
    // It goes to the heap only for what is asked beyond `reserved` bytes between two resets.
    explicit Arena(std::size_t reserved = 0) : reserved_(reserved) { add_block(reserved); }

    // The elements are not set. They stay where they are until the next reset.
    template <class T>
    [[nodiscard]] T* allocate(std::size_t size) {
        static_assert(std::is_trivially_destructible_v<T> && alignof(T) <= kAlignment);
        const std::size_t bytes = (size * sizeof(T) + kAlignment - 1) & ~(kAlignment - 1);
        if (bytes > capacity_ - used_)
            add_block(std::max(bytes, std::min(2 * capacity_, kLargest)));
        used_ += bytes;
        return reinterpret_cast<T*>(blocks_.back().get() + used_ - bytes);
    }

    [[nodiscard]] std::string_view copy(std::string_view text) {
        if (text.empty()) return {};
        char* start = allocate<char>(text.size());
        std::memcpy(start, text.data(), text.size());
        return {start, text.size()};
    }

    void reset() {
        blocks_.resize(1);
        capacity_ = reserved_, used_ = 0;
    }

  private:
    static constexpr std::size_t kAlignment = 8;
    static constexpr std::size_t kLargest = 1 << 20;  // blocks double up to this many bytes

    void add_block(std::size_t bytes) {
        blocks_.push_back(std::unique_ptr<char[]>(new char[bytes]));
        capacity_ = bytes, used_ = 0;
    }

    std::vector<std::unique_ptr<char[]>> blocks_;
    std::size_t reserved_, capacity_ = 0, used_ = 0;  // the last two are of the last block
};

}  // namespace balloc::serving
