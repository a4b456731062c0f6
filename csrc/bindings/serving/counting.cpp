// The counting server. Python holds a lock around every call that changes anything.
#include <pybind11/stl.h>

#include <cmath>
#include <string>

#include "bindings/serving/requests.hpp"
#include "serving/counting/dispatch.hpp"

namespace balloc::bindings {
namespace {

using counting::Counts;
using counting::Dispatcher;
using counting::Visitors;

constexpr Index kNoSingleRequest = -2;

// Reads when, to whom and on which page a request came.
class Visits {
  public:
    Visits(py::object reader, UserSecret secret, std::uint64_t salt)
        : owner_(std::move(reader)),
          reader_(owner_.cast<Reader&>()),
          user_(matcher().field("user_id")),
          page_(matcher().field("page_view_id")),
          secret_(secret),
          salt_(salt) {}

    [[nodiscard]] Reader& reader() const { return reader_; }
    [[nodiscard]] const serving::Matcher& matcher() const { return reader_.matcher(); }

    // The request has been matched.
    [[nodiscard]] counting::Visit of(serving::Request& request) const {
        if (request.instant == serving::kNoTime) throw serving::BadInput("time is empty");
        counting::Visit visit{.instant = request.instant, .local = request.local};
        if (const std::string_view user = request.id(user_); !user.empty()) {
            visit.user = user_key(secret_, user);
            visit.user_rank = rank_of(user);
        }
        if (const std::string_view page = request.id(page_); !page.empty()) {
            visit.page = Random::mix(serving::hash_of(page)) | PageKey{1} << 63;
            if (visit.user == kNoUser) visit.user_rank = rank_of(page);
        }
        return visit;
    }

    // Calls action(row, accepted, visit) for each row, without the GIL.
    template <class Action>
    void for_rows(const serving::Batch& batch, py::handle run, Action action) const {
        without_gil(run, [&](Control& control) {
            serving::Request request(matcher());
            for (Offset row = 0; row < batch.rows(); ++row) {
                View<Index> accepted;
                counting::Visit visit;
                try {
                    batch.load(row, request);
                    accepted = matcher().match(request);
                    visit = of(request);
                } catch (const serving::BadInput& fault) {
                    const std::string place = std::to_string(row) + ": ";
                    std::string_view cause = fault.what();
                    if (const std::string own = "impression " + place; cause.starts_with(own)) {
                        cause.remove_prefix(own.size());
                    }
                    throw serving::BadInput("impressions, row " + place + std::string(cause));
                }
                control.tick(count(accepted) + 64);
                action(row, accepted, visit);
            }
        });
    }

  private:
    // The salt is no secret, so a rank keeps too few digits to tell who the user is.
    [[nodiscard]] double rank_of(std::string_view id) const {
        const std::uint64_t bits = Random::mix(serving::hash_of(id) ^ salt_);
        return static_cast<float>(static_cast<double>(bits >> 11) * 0x1p-53);
    }

    py::object owner_;
    Reader& reader_;
    Index user_, page_;
    UserSecret secret_;
    std::uint64_t salt_;
};

template <class T>
std::vector<T> copied(View<T> values) {
    return {values.begin(), values.end()};
}

View<counting::Flight> flights_of(const Array<counting::Instant>& spans) {
    return {reinterpret_cast<const counting::Flight*>(spans.data()),
            static_cast<std::size_t>(spans.size() / 2)};
}

// A Dispatcher that reads Python's requests. Calls are numbered, so that `undo` takes back a call
// only if it had begun.
class Server {
  public:
    Server(const Visits& visits, counting::Setting setting, Visitors& visitors, double money_scale,
           std::uint64_t seed)
        : dispatcher(std::move(setting), visitors, seed), visits_(visits), scale_(money_scale) {}

    Index serve_one(std::uint64_t call, Counts& counts, py::handle given, py::handle exclude,
                    double spot_price, double users) {
        if (!is_surely_one_row(given)) return kNoSingleRequest;
        auto lease = visits_.reader().read(given);
        const View<Index> excluded = visits_.reader().excluded(exclude, lease);
        const View<Index> accepted = visits_.matcher().match(*lease);
        if ((*lease).instant == serving::kNoTime) return kNoSingleRequest;  // Python says why
        const counting::Visit visit = visits_.of(*lease);
        begin(call, counts, false);
        latest = visit.instant;
        return dispatcher.serve(0, accepted, excluded, visit, offer(spot_price, users), counts);
    }

    // `starts`, `rates` and `value` may be empty. Without `starts`, all rows exclude the same.
    Array<Index> serve_table(std::uint64_t call, Counts& counts, const serving::Batch& batch,
                             const Array<Offset>& starts_array, const Array<Index>& excluded_array,
                             const Array<double>& rates_array, const Array<double>& value_array,
                             py::handle run) {
        const View<Offset> starts = view(starts_array);
        const View<Index> excluded = view(excluded_array);
        const View<double> rates = view(rates_array);
        View<double> values = view(value_array);
        std::vector<Index> chosen(batch.rows());
        begin(call, counts, true);
        visits_.for_rows(batch, run, [&](Offset row, View<Index> accepted, const auto& visit) {
            Impression terms;
            if (!rates.empty()) terms = offer(rates[2 * row], rates[2 * row + 1]);
            if (!values.empty()) {
                if (values.size() < accepted.size()) throw std::length_error("too few values");
                terms.value = values.data();
                values = values.subspan(accepted.size());
            }
            const View<Index> own =
                starts.empty() ? excluded
                               : excluded.subspan(starts[row], starts[row + 1] - starts[row]);
            latest = visit.instant;
            chosen[row] = dispatcher.serve(row, accepted, own, visit, terms, counts);
        });
        return to_numpy(std::move(chosen));
    }

    // The users of those requests that a contract with a cap by user might get, each once, and the
    // earliest local hour of those requests. None for anything but a plain dict with a time.
    using CappedUsers = std::pair<std::vector<UserKey>, Hour>;
    std::optional<CappedUsers> capped_user(py::handle given) const {
        if (!is_surely_one_row(given)) return std::nullopt;
        auto lease = visits_.reader().read(given);
        const View<Index> accepted = visits_.matcher().match(*lease);
        if ((*lease).instant == serving::kNoTime) return std::nullopt;
        CappedUsers found{{}, kEndOfFlight};
        note_capped_user(accepted, visits_.of(*lease), found);
        return found;
    }

    CappedUsers capped_users(const serving::Batch& batch, py::handle run) const {
        CappedUsers found{{}, kEndOfFlight};
        visits_.for_rows(batch, run, [&](Offset, View<Index> accepted, const auto& visit) {
            note_capped_user(accepted, visit, found);
        });
        std::ranges::sort(found.first);
        found.first.erase(std::ranges::unique(found.first).begin(), found.first.end());
        return found;
    }

    void undo(std::uint64_t call, Counts& counts) {
        if (call == call_) dispatcher.undo(counts);
    }

    // What each contract may still get: in all, or on one local day.
    std::vector<double> left(std::optional<counting::Instant> day) {
        if (day) return dispatcher.left_on(*day);
        std::vector<double> found;
        for (const auto& account : dispatcher.progress().accounts) found.push_back(account.left);
        return found;
    }

    void set_left(const Array<double>& amounts, std::optional<counting::Instant> day) {
        auto& accounts = dispatcher.progress().accounts;
        const View<double> left = view(amounts);
        if (left.size() != accounts.size()) throw std::length_error("one amount for each contract");
        if (day) {
            dispatcher.left_on(*day) = copied(left);
            return;
        }
        for (std::size_t c = 0; c < left.size(); ++c) accounts[c].left = left[c];
    }

    Dispatcher dispatcher;
    counting::Instant latest = serving::kNoTime;  // of the last request

  private:
    void note_capped_user(View<Index> accepted, const counting::Visit& visit,
                          CappedUsers& found) const {
        const counting::Setting& setting = dispatcher.setting();
        const auto is_open_and_capped = [&](Index contract) {
            return setting.caps.is_capped(contract) &&
                   setting.flights[contract].holds(visit.instant) &&
                   setting.terms.role(contract) != Role::kPaused;
        };
        if (visit.user == kNoUser || std::ranges::none_of(accepted, is_open_and_capped)) return;
        found.first.push_back(visit.user);
        found.second = std::min(found.second, hour_of(visit.local));
    }

    void begin(std::uint64_t call, Counts& counts, bool is_table) {
        dispatcher.begin(counts, is_table);
        call_ = call;
    }

    // A rate that is not weighed may be NaN.
    Impression offer(double spot_price, double users) {
        users_ = users;
        const bool is_capped = dispatcher.setting().plan.frequency_cap != nullptr;
        return {.users = is_capped && !std::isnan(users) ? &users_ : nullptr,
                .spot_price = std::isnan(spot_price) ? 0 : spot_price / scale_};
    }

    const Visits& visits_;
    double scale_, users_ = 0;
    std::uint64_t call_ = 0;
};

py::tuple hours_of(const Counts& counts) {
    const auto hours = static_cast<py::ssize_t>(counts.hours().size());
    Array<counting::Instant> numbers(hours);
    Array<double> traffic({hours, py::ssize_t{2}});
    Array<double> table({hours, py::ssize_t{counts.contracts()}, py::ssize_t{counting::kFields}});
    auto* number = numbers.mutable_data();
    double *total = traffic.mutable_data(), *cell = table.mutable_data();
    for (const auto& [at, hour] : counts.hours()) {
        *number++ = at;
        *total++ = hour.requests;
        *total++ = hour.unsold;
        for (const auto& fields : hour.contracts) cell = std::ranges::copy(fields, cell).out;
    }
    return py::make_tuple(numbers, traffic, table);
}

void bind_counts(py::module_& m) {
    py::class_<Counts>(m, "Counts")
        .def(py::init([](Index contracts, std::array<double, 4> sizes, std::uint64_t seed,
                         std::uint64_t skip) {
            return std::make_unique<Counts>(contracts, std::bit_cast<counting::SampleSizes>(sizes),
                                            Random(seed, skip));
        }))
        .def("hours", hours_of)
        .def("is_empty", [](const Counts& counts) { return counts.hours().empty(); })
        .def("requests",
             [](const Counts& counts) {
                 double sum = 0;
                 for (const auto& [at, hour] : counts.hours()) sum += hour.requests;
                 return sum;
             })
        .def("drawn", [](const Counts& counts) { return counts.draws().size(); })
        .def("draws", [](const Counts& counts, std::size_t first) {
            const auto& all = counts.draws();
            const auto from = static_cast<std::ptrdiff_t>(std::min(first, all.size()));
            return table_of(std::vector(all.begin() + from, all.end()));
        });
}

void bind_visitors(py::module_& m) {
    static_assert(sizeof(UserRecord) == 3 * sizeof(std::int64_t));
    m.attr("USER_PARTS") = UserCounts::kParts;
    m.attr("PHASES") = Dispatcher::kPhases;
    py::class_<Visitors>(m, "Visitors")
        .def(py::init([](std::size_t most_bytes, bool is_shared) {
            return std::make_unique<Visitors>(Visitors{UserCounts(most_bytes), Pages(), is_shared});
        }))
        .def("users", [](const Visitors& visitors) { return visitors.users.users(); })
        .def("turned_away", [](const Visitors& visitors) { return visitors.users.turned_away(); })
        .def("records",
             [](const Visitors& visitors, int part) {
                 std::vector<UserRecord> found;
                 visitors.users.append_records(part, found);
                 const auto* words = reinterpret_cast<const std::int64_t*>(found.data());
                 return Array<std::int64_t>({found.size(), std::size_t{3}}, words);
             })
        .def("admit",
             [](Visitors& visitors, const std::vector<UserKey>& users) {
                 for (const UserKey user : users) ++visitors.admitted[user];
             })
        .def("dismiss",
             [](Visitors& visitors, const std::vector<UserKey>& users) {
                 std::vector<UserRecord> found;
                 for (const UserKey user : users) visitors.dismiss(user, found);
                 return py::bytes(reinterpret_cast<const char*>(found.data()),
                                  std::span(found).size_bytes());
             })
        .def("merge", [](Visitors& visitors, const Array<std::int64_t>& words) {
            std::vector<UserRecord> found(words.size() / 3);
            if (found.empty()) return;
            std::memcpy(static_cast<void*>(found.data()), words.data(),
                        std::span(found).size_bytes());
            visitors.users.merge(found);
        });
}

void bind_visits(py::module_& m) {
    py::class_<Visits>(m, "Visits")
        .def(py::init<py::object, UserSecret, std::uint64_t>())
        .def("observe", [](const Visits& visits, Counts& counts, const serving::Batch& batch,
                           const Array<double>& count_array, const Array<Index>& winner_array,
                           const Array<counting::Instant>& spans,
                           const Array<std::uint8_t>& role_array, py::handle run) {
            const View<double> amounts = view(count_array);
            const View<Index> winners = view(winner_array);
            const View<counting::Flight> flights = flights_of(spans);
            const View<Role> roles(reinterpret_cast<const Role*>(role_array.data()),
                                   flights.size());
            visits.for_rows(batch, run, [&](Offset row, View<Index> accepted, const auto& visit) {
                if (amounts[row] <= 0) return;
                counting::observe(row, accepted, visit, amounts[row], winners[row], flights, roles,
                                  counts);
            });
        });
}

void bind_server(py::module_& m) {
    using Account = counting::Progress::Account;
    py::class_<Server>(m, "Server")
        .def(py::init([](const Visits& visits, Visitors& visitors, py::handle plan, py::handle of,
                         double money_scale, std::uint64_t seed) {
                 const View<double> paces = field<double>(of, "paces");
                 const View<counting::Instant> spans = field<counting::Instant>(of, "flights");
                 counting::Setting setting{
                     plan_view(plan),
                     Terms(field<std::uint8_t>(of, "roles"), field<std::int32_t>(of, "priority"),
                           field<double>(of, "portion"), field<Offset>(of, "category_starts"),
                           field<CategoryKey>(of, "categories")),
                     CapRules(field<std::uint64_t>(of, "id_keys"), field<double>(of, "user_cap"),
                              field<std::int64_t>(of, "local_ends")),
                     std::vector<counting::Flight>(spans.size() / 2),
                     std::vector<counting::Pace>(spans.size() / 2),
                     copied(field<double>(of, "daily_allowance"))};
                 if (paces.size_bytes() != std::span(setting.paces).size_bytes()) {
                     throw std::length_error("one pace for each contract");
                 }
                 std::ranges::copy(std::as_bytes(spans),
                                   std::as_writable_bytes(std::span(setting.flights)).begin());
                 std::ranges::copy(std::as_bytes(paces),
                                   std::as_writable_bytes(std::span(setting.paces)).begin());
                 return std::make_unique<Server>(visits, std::move(setting), visitors, money_scale,
                                                 seed);
             }),
             py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
        .def("serve_one", &Server::serve_one)
        .def("serve_table", &Server::serve_table)
        .def("capped_user", &Server::capped_user)
        .def("capped_users", &Server::capped_users)
        .def("undo", &Server::undo)
        .def("settle", [](Server& server) { server.dispatcher.settle(); })
        .def("left",
             [](Server& server, std::optional<counting::Instant> day) {
                 return to_numpy(server.left(day));
             })
        .def_readonly("latest", &Server::latest)
        .def("set_left", &Server::set_left)
        .def("days",
             [](Server& server) {
                 std::vector<counting::Instant> days;
                 for (const auto& day : server.dispatcher.progress().left_on)
                     days.push_back(day.first);
                 return days;
             })
        .def("progress",
             [](Server& server) {
                 const counting::Progress& progress = server.dispatcher.progress();
                 return py::make_tuple(table_of(progress.accounts),
                                       to_numpy(std::vector(progress.phases)));
             })
        .def("resume",
             [](Server& server, const Array<double>& accounts, const Array<std::uint32_t>& phases) {
                 counting::Progress& progress = server.dispatcher.progress();
                 if (records<Account>(accounts).size() != progress.accounts.size() ||
                     view(phases).size() != progress.phases.size()) {
                     throw std::length_error("this is the progress of another book");
                 }
                 progress.accounts = copied(records<Account>(accounts));
                 progress.phases = copied(view(phases));
             })
        .def("expire", [](Server& server, Visitors& visitors, counting::Instant local, int part) {
            visitors.users.expire(server.dispatcher.setting().caps, local, part);
        });
}

void bind_counting(py::module_& m) {
    bind_counts(m);
    bind_visitors(m);
    bind_visits(m);
    bind_server(m);
}

const Area counting_area("counting", bind_counting);

}  // namespace
}  // namespace balloc::bindings
