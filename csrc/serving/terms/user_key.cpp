#include "serving/terms/user_key.hpp"

#include <algorithm>
#include <bit>

namespace balloc {
namespace {

class SipState {
  public:
    // The constants spell "somepseudorandomlygeneratedbytes".
    explicit SipState(const UserSecret& secret)
        : v_{secret[0] ^ 0x736f6d6570736575, secret[1] ^ 0x646f72616e646f6d,
             secret[0] ^ 0x6c7967656e657261, secret[1] ^ 0x7465646279746573} {}

    void absorb(std::uint64_t word) {
        v_[3] ^= word;
        rounds(2);
        v_[0] ^= word;
    }
    std::uint64_t finish() {
        v_[2] ^= 0xff;
        rounds(4);
        return v_[0] ^ v_[1] ^ v_[2] ^ v_[3];
    }

  private:
    void add_rotate_xor(int to, int from, int bits) {
        v_[to] += v_[from];
        v_[from] = std::rotl(v_[from], bits) ^ v_[to];
    }
    void rounds(int times) {
        for (int k = 0; k < times; ++k) {
            add_rotate_xor(0, 1, 13);
            v_[0] = std::rotl(v_[0], 32);
            add_rotate_xor(2, 3, 16);
            add_rotate_xor(0, 3, 21);
            add_rotate_xor(2, 1, 17);
            v_[2] = std::rotl(v_[2], 32);
        }
    }

    std::array<std::uint64_t, 4> v_;
};

// Of the first eight bytes at most.
std::uint64_t little_endian_word(std::string_view bytes) {
    std::uint64_t word = 0;
    for (std::size_t k = 0; k < std::min<std::size_t>(bytes.size(), 8); ++k) {
        word |= std::uint64_t{static_cast<unsigned char>(bytes[k])} << (8 * k);
    }
    return word;
}

}  // namespace

UserKey user_key(const UserSecret& secret, std::string_view id) {
    if (id.empty()) return kNoUser;
    SipState state(secret);
    const std::uint64_t length = id.size();
    for (; id.size() >= 8; id.remove_prefix(8)) state.absorb(little_endian_word(id));
    state.absorb(little_endian_word(id) | length << 56);
    return std::max(state.finish(), kNoUser + 1);
}

}  // namespace balloc
