// A user's id as a keyed hash: SipHash-2-4 (Aumasson and Bernstein, 2012). Without the secret,
// nobody can test whether an id is among the keys, or choose ids that collide.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace balloc {

using UserKey = std::uint64_t;
using UserSecret = std::array<std::uint64_t, 2>;
inline constexpr UserKey kNoUser = 0;

// It is kNoUser for an empty id, and for no other.
[[nodiscard]] UserKey user_key(const UserSecret& secret, std::string_view id);

}  // namespace balloc
