// Run-time choice of vector instructions, in a build for the baseline CPU.
#pragma once

namespace balloc {

enum class Isa : int { baseline, avx2, avx512 };

[[nodiscard]] Isa supported_isa();

// The set in use: the best supported, unless limit_isa() has lowered it.
[[nodiscard]] Isa active_isa();
void limit_isa(Isa most);

// With sanitizers the copies of each kernel are very slow to compile, and they share one source.
#if defined(__x86_64__) && defined(__GNUC__) && !defined(BALLOC_SANITIZED)
#define BALLOC_X86 1
#define BALLOC_AVX2 __attribute__((target("avx2,bmi2,popcnt")))
#define BALLOC_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,bmi2,popcnt")))

namespace detail {
template <class Kernel>
BALLOC_AVX2 __attribute__((flatten)) auto as_avx2(Kernel& kernel) {
    return kernel();
}
template <class Kernel>
BALLOC_AVX512 __attribute__((flatten)) auto as_avx512(Kernel& kernel) {
    return kernel();
}
}  // namespace detail
#endif

// Whether vectorised() inlines all the way down. With Clang it forces only the first level.
#ifdef __clang__
inline constexpr bool kFlattensDeeply = false;
#define BALLOC_INLINE __attribute__((always_inline))
#else
inline constexpr bool kFlattensDeeply = true;
#define BALLOC_INLINE
#endif

// Runs `kernel`, and all that it inlines, compiled for the active instruction set.
template <class Kernel>
auto vectorised(Kernel kernel) {
#ifdef BALLOC_X86
    if (active_isa() == Isa::avx512) return detail::as_avx512(kernel);
    if (active_isa() == Isa::avx2) return detail::as_avx2(kernel);
#endif
    return kernel();
}

}  // namespace balloc
