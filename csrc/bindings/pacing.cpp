// The pacer's serving loop. It changes the accounts and fills `chosen` in place.
#include "bindings/support.hpp"
#include "solvers/pacing/dispatch.hpp"

namespace balloc::bindings {
namespace {

template <class T>
std::span<T> writable(Array<T>& array) {
    return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

void bind_pacing(py::module_& m) {
    m.def("dispatch", [](py::handle sets, const Array<double>& shares, const Array<double>& spare,
                         const Array<Index>& sequence, const Array<Index>& set,
                         const Array<pacing::Instant>& time, Array<double>& left,
                         Array<double>& credit, const Array<pacing::Instant>& closing,
                         std::uint64_t seed, Array<Index>& chosen, py::handle run) {
        const Graph graph = to_graph(sets);
        const pacing::Offers offers{graph, view(shares), view(spare), view(sequence)};
        const pacing::Impressions impressions{view(set), view(time)};
        const pacing::Accounts accounts{writable(left), writable(credit), view(closing)};
        const std::span<Index> choices = writable(chosen);
        return without_gil(run, [&](Control& control) {
            return pacing::dispatch(offers, impressions, accounts, seed, choices, control);
        });
    });
}

const Area pacing_area("pacing", bind_pacing);

}  // namespace
}  // namespace balloc::bindings
