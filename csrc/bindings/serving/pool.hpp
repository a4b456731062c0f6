// Scratch objects that calls take in turn. Python may switch threads in the middle of a call, so
// each call leases one. Leasing and giving back need the GIL.
#pragma once

#include <memory>
#include <vector>

namespace balloc::bindings {

template <class T>
class Pool {
  public:
    class Lease {
      public:
        Lease(Pool& pool, std::unique_ptr<T> held) : pool_(pool), held_(std::move(held)) {}
        Lease(Lease&&) noexcept = default;
        ~Lease() {
            if (held_) pool_.idle_.push_back(std::move(held_));
        }

        T& operator*() const { return *held_; }
        T* operator->() const { return held_.get(); }

      private:
        Pool& pool_;
        std::unique_ptr<T> held_;
    };

    // If none is idle, one is made from these arguments.
    template <class... Arguments>
    [[nodiscard]] Lease lease(const Arguments&... arguments) {
        if (idle_.empty()) {
            idle_.reserve(++made_);  // so that giving one back cannot fail
            return {*this, std::make_unique<T>(arguments...)};
        }
        Lease lease(*this, std::move(idle_.back()));
        idle_.pop_back();
        return lease;
    }

  private:
    std::vector<std::unique_ptr<T>> idle_;
    std::size_t made_ = 0;
};

}  // namespace balloc::bindings
