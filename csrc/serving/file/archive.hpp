// The container of a plan: an uncompressed npz archive with checksums. docs/plan-format.md
// specifies it. No allocation depends on a size that the file only declares.
#pragma once

#include <map>

#include "serving/file/json.hpp"

namespace balloc::serving {

// It borrows the file's bytes. Every call throws BadInput for what is not as it should be.
class Archive {
  public:
    static constexpr std::string_view kMagic = "PK\x03\x04";
    static constexpr Offset kAnyLength = -1;

    // Verifies the checksums.
    explicit Archive(std::string_view content);

    [[nodiscard]] bool has(std::string_view name) const { return members_.contains(name); }
    // An array of this shape, without NaN.
    [[nodiscard]] std::vector<double> doubles(std::string_view name,
                                              std::initializer_list<Offset> shape) const;
    // It is null if there is no such member.
    [[nodiscard]] Json json(std::string_view name) const;

  private:
    [[nodiscard]] std::string_view values(std::string_view name, std::string_view type,
                                          std::size_t width,
                                          std::initializer_list<Offset> shape) const;

    std::map<std::string_view, std::string_view> members_;
};

}  // namespace balloc::serving
