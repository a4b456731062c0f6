// A call takes one batch of a log, and so a few milliseconds. Python sees Ctrl-C between calls.
#include "bindings/support.hpp"
#include "core/fingerprints.hpp"
#include "core/hashing.hpp"
#include "core/value_counts.hpp"

namespace balloc::bindings {
namespace {

Spelling spelling_of(bool loose) { return loose ? Spelling::kLoose : Spelling::kExact; }

template <class Work>
auto released(Work work) {
    const ReleasedGil gil;
    return work();
}

template <class Number, class Hash>
Array<std::uint64_t> each_hashed(const Array<Number>& numbers, Hash hash) {
    return to_numpy(released([values = view(numbers), hash] {
        std::vector<std::uint64_t> hashes(values.size());
        std::ranges::transform(values, hashes.begin(), hash);
        return hashes;
    }));
}

void bind_logs(py::module_& m) {
    m.attr("LIST_HASH") = kListHash;
    m.def("hash_integers",
          [](const Array<std::int64_t>& values) { return each_hashed(values, hash_of_integer); });
    m.def("hash_floats", [](const Array<double>& values, bool loose) {
        return each_hashed(
            values, [loose](double value) { return hash_of_float(value, spelling_of(loose)); });
    });
    m.def("hash_texts", [](const Array<Offset>& starts, const Array<std::uint8_t>& bytes,
                           bool loose) {
        CellHashes found = released(
            [&] { return hashes_of_texts(view(starts), view(bytes), spelling_of(loose)); });
        return py::make_tuple(to_numpy(std::move(found.cell)), to_numpy(std::move(found.starts)),
                              to_numpy(std::move(found.member)));
    });
    m.def("count_values", [](const Array<std::uint64_t>& member, const Array<Offset>& lengths,
                             const Array<Offset>& day, const Array<double>& counts,
                             std::size_t days, const Array<std::uint64_t>& earlier,
                             std::size_t most) {
        const HashedRows rows{view(member), view(lengths), view(day), view(counts)};
        std::vector<std::uint64_t> known(view(earlier).begin(), view(earlier).end());
        std::vector<double> table = released([&] { return count_values(rows, days, known, most); });
        return py::make_tuple(to_numpy(std::move(table)), to_numpy(std::move(known)));
    });
    m.def("number_distinct", [](const Array<std::uint64_t>& hashes) {
        std::vector<Index> first;
        std::vector<Index> number = released([&] { return number_distinct(view(hashes), first); });
        return py::make_tuple(to_numpy(std::move(number)), to_numpy(std::move(first)));
    });
}

const Area logs_area("logs", bind_logs);

}  // namespace
}  // namespace balloc::bindings
