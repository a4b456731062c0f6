#include "core/types.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace balloc {

void advise_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
    constexpr std::size_t kHugePage = std::size_t{1} << 21;
    if (bytes < 2 * kHugePage || std::align(kHugePage, kHugePage, start, bytes) == nullptr) return;
    madvise(start, bytes - bytes % kHugePage, MADV_HUGEPAGE);  // a refusal changes nothing
#endif
}

}  // namespace balloc
