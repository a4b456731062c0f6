// The C interface that balloc/serve.h declares. No exception leaves it.
#include "balloc/serve.h"

#include <bit>
#include <cerrno>
#include <filesystem>
#include <fstream>

#include "core/random.hpp"
#include "serving/file/archive.hpp"
#include "serving/file/plan_file.hpp"

using namespace balloc;
using namespace balloc::serving;

struct balloc_plan {
    std::shared_ptr<const LoadedPlan> loaded;
    TextTable ids;
};

struct balloc_request {
    explicit balloc_request(std::shared_ptr<const LoadedPlan> plan)
        : loaded(std::move(plan)),
          cells(matcher()),
          server(loaded->plan),
          is_excluded(matcher().contracts()),
          values(matcher().contracts()) {
        excluded.reserve(matcher().contracts());
    }

    [[nodiscard]] const Matcher& matcher() const { return *loaded->plan.matcher; }
    [[nodiscard]] Options options() const {
        return {excluded, has_values ? values.data() : nullptr};
    }

    std::shared_ptr<const LoadedPlan> loaded;
    Request cells;
    Server server;
    std::vector<Index> excluded;
    std::vector<bool> is_excluded;
    std::vector<double> values;  // by contract
    bool has_values = false;
    std::uint64_t entropy = fresh_seed();
    std::optional<Random> seeded;
    balloc_status description =
        BALLOC_OK;  // of the first call since clear() that failed to describe it
    balloc_error error{};
};

namespace {

constexpr std::size_t kLongestText = 1 << 24;  // bytes; a larger size is surely a slip
constexpr std::size_t kLeastMembers = 8;       // that a list has room for
constexpr std::int64_t kFirstDay = -719'162, kLastDay = 2'932'896;  // of the years 1 to 9999

// A failure that has a code of its own.
struct Failure : std::runtime_error {
    Failure(balloc_status code, const std::string& message)
        : std::runtime_error(message), status(code) {}
    balloc_status status;
};

void check_argument(bool condition, const char* message) {
    if (!condition) throw Failure(BALLOC_BAD_ARGUMENT, message);
}

// A long message is cut between characters.
balloc_status report(balloc_status status, std::string_view message, balloc_error* error) {
    if (error == nullptr) return status;
    std::size_t size = std::min(message.size(), sizeof error->message - 1);
    while (size > 0 && size < message.size() && (message[size] & 0xc0) == 0x80) --size;
    error->message[message.copy(error->message, size)] = '\0';
    return status;
}

// Runs an action, and turns what it throws into a code and a message.
template <class Action>
balloc_status guarded(balloc_status bad_input, balloc_error* error, Action action) noexcept {
    try {
        action();
        return BALLOC_OK;
    } catch (const Failure& failure) {
        return report(failure.status, failure.what(), error);
    } catch (const Unsupported& fault) {
        return report(BALLOC_UNSUPPORTED, fault.what(), error);
    } catch (const BadInput& fault) {
        return report(bad_input, fault.what(), error);
    } catch (const std::bad_alloc&) {
        return report(BALLOC_NO_MEMORY, "there is not enough memory", error);
    } catch (const std::exception& fault) {
        return report(BALLOC_INTERNAL_ERROR, fault.what(), error);
    }
}

// Sets *made to what make() returns, or to null.
template <class T, class Make>
balloc_status create(T** made, balloc_error* error, Make make) {
    report(BALLOC_OK, "", error);
    return guarded(BALLOC_BAD_PLAN, error, [&] {
        check_argument(made != nullptr, "the place for the answer is null");
        *made = nullptr;
        *made = make().release();
    });
}

// A file's bytes, or just its first few if it is no archive.
std::string content_of(const char* path) {
    constexpr std::size_t kChunk = 1 << 20;
    errno = 0;
    std::ifstream file(std::filesystem::path(std::u8string(path, path + std::strlen(path))),
                       std::ios::binary);
    std::string content;
    while (file && (content.empty() || content.starts_with(Archive::kMagic))) {
        const std::size_t size = content.size();
        content.resize(size + kChunk);
        file.read(content.data() + size, kChunk);
        content.resize(size + file.gcount());
    }
    if (!file.is_open() || file.bad())
        throw Failure(
            BALLOC_UNREADABLE,
            std::string(path) + ": " + std::generic_category().message(errno != 0 ? errno : EIO));
    return content;
}

std::unique_ptr<balloc_plan> plan_from(std::string_view content, const std::string& place) {
    auto plan = std::make_unique<balloc_plan>();
    try {
        plan->loaded = std::make_shared<LoadedPlan>(load_plan(content));
    } catch (const Unsupported& fault) {
        throw Unsupported(place + fault.what());
    } catch (const BadInput& fault) {
        throw BadInput(place + fault.what());
    }
    for (const std::string& id : plan->loaded->contract_ids) plan->ids.add(id);
    if (plan->ids.size() < count(plan->loaded->contract_ids))
        throw BadInput(place + "the plan is damaged: 'contract_ids' repeats an id");
    return plan;
}

// A step in describing an impression. After one has failed, its code and message stay.
template <class Step>
balloc_status describe(balloc_request* request, Step step) {
    if (request == nullptr) return BALLOC_BAD_ARGUMENT;
    if (request->description == BALLOC_OK)
        request->description = guarded(BALLOC_BAD_REQUEST, &request->error, step);
    return request->description;
}

// Calls change(cell) if the plan reads this attribute.
template <class Change>
balloc_status change_cell(balloc_request* request, const char* name, Change change) {
    return describe(request, [&] {
        check_argument(name != nullptr, "an attribute's name is null");
        const Index field = request->matcher().field(name, request->cells.arena);
        if (field != kNone) change(request->cells.cell(field));
    });
}

Cell text_cell(const char* name, const char* text, std::size_t size, Arena& arena) {
    const auto fault = [&](const char* what) {
        return Failure(BALLOC_BAD_ARGUMENT, "the text of " + in_quotes(name) + what);
    };
    if (text == nullptr && size != 0) throw fault(" is null");
    if (size == BALLOC_TERMINATED) size = std::strlen(text);
    if (size > kLongestText) throw fault(" is longer than the limit of 16 MiB");
    if (!is_ascii({text, size}) && !is_utf8({text, size})) throw fault(" is not valid UTF-8");
    return Cell::of_text(arena.copy({text, size}));
}

// A list has room up to the next power of two.
void add_member(Cell& list, const Cell& member, Arena& arena) {
    const View<Cell> old = list.kind() == Cell::Kind::list ? list.members() : View<Cell>();
    auto* members = const_cast<Cell*>(old.data());  // they were made here
    if (old.empty() || (old.size() >= kLeastMembers && std::has_single_bit(old.size()))) {
        members = arena.allocate<Cell>(std::max(2 * old.size(), kLeastMembers));
        std::uninitialized_copy(old.begin(), old.end(), members);
    }
    std::construct_at(members + old.size(), member);
    list = Cell::of_list(members, old.size() + 1);
}

void check_contract(const balloc_request& request, std::int32_t contract) {
    if (contract >= 0 && contract < request.matcher().contracts()) return;
    throw Failure(BALLOC_BAD_ARGUMENT,
                  "there is no contract at position " + std::to_string(contract));
}

template <class Answer>
balloc_status answer(balloc_request* request, bool has_places, Answer find) {
    if (request == nullptr) return BALLOC_BAD_ARGUMENT;
    if (request->description != BALLOC_OK) return request->description;
    return guarded(BALLOC_BAD_REQUEST, &request->error, [&] {
        check_argument(has_places, "a place for the answer is null");
        find();
    });
}

}  // namespace

balloc_status balloc_plan_open(const char* path, balloc_plan** plan, balloc_error* error) {
    return create(plan, error, [&] {
        check_argument(path != nullptr, "the path is null");
        return plan_from(content_of(path), std::string(path) + ": ");
    });
}

balloc_status balloc_plan_read(const void* bytes, size_t size, balloc_plan** plan,
                               balloc_error* error) {
    return create(plan, error, [&] {
        check_argument(bytes != nullptr || size == 0, "the bytes are null");
        return plan_from({static_cast<const char*>(bytes), size}, "");
    });
}

void balloc_plan_close(balloc_plan* plan) { delete plan; }

int32_t balloc_plan_contracts(const balloc_plan* plan) {
    return plan == nullptr ? 0 : plan->loaded->plan.matcher->contracts();
}

const char* balloc_plan_contract_id(const balloc_plan* plan, int32_t contract) {
    const bool is_known = plan != nullptr && contract >= 0 && contract < plan->ids.size();
    return is_known ? plan->loaded->contract_ids[contract].c_str() : nullptr;
}

int32_t balloc_plan_find_contract(const balloc_plan* plan, const char* id) {
    return plan == nullptr || id == nullptr ? kNone : plan->ids.find(id);
}

balloc_status balloc_request_new(const balloc_plan* plan, balloc_request** request,
                                 balloc_error* error) {
    return create(request, error, [&] {
        check_argument(plan != nullptr, "the plan is null");
        return std::make_unique<balloc_request>(plan->loaded);
    });
}

void balloc_request_free(balloc_request* request) { delete request; }

void balloc_request_clear(balloc_request* request) {
    if (request == nullptr) return;
    request->cells.clear();
    for (const Index contract : request->excluded) request->is_excluded[contract] = false;
    request->excluded.clear();
    if (std::exchange(request->has_values, false)) std::ranges::fill(request->values, 0.0);
    request->description = BALLOC_OK;
    request->error.message[0] = '\0';
}

const char* balloc_request_error(const balloc_request* request) {
    return request == nullptr ? "the request is null" : request->error.message;
}

balloc_status balloc_set_text(balloc_request* request, const char* name, const char* text,
                              size_t size) {
    return change_cell(request, name, [&](Cell& cell) {
        cell = text_cell(name, text, size, request->cells.arena);
    });
}

balloc_status balloc_set_integer(balloc_request* request, const char* name, int64_t number) {
    return change_cell(request, name, [&](Cell& cell) { cell = Cell::of_integer(number); });
}

balloc_status balloc_set_number(balloc_request* request, const char* name, double number) {
    return change_cell(request, name, [&](Cell& cell) { cell = Cell::of_real(number); });
}

balloc_status balloc_set_time(balloc_request* request, const char* name, int64_t microseconds) {
    return change_cell(request, name, [&](Cell& cell) {
        // Nanoseconds, passed by mistake, lie far beyond the last year that a date can have.
        const Time time = Time::of(microseconds, kTicksPerSecond);
        check_argument(time.day() >= kFirstDay && time.day() <= kLastDay,
                       "a time must lie in the years 1 to 9999; give it in microseconds");
        cell = Cell::of_moment({.local = time, .zoned = true});
    });
}

balloc_status balloc_set_list(balloc_request* request, const char* name) {
    return change_cell(request, name, [](Cell& cell) { cell = Cell::of_list(nullptr, 0); });
}

balloc_status balloc_add_text(balloc_request* request, const char* name, const char* text,
                              size_t size) {
    return change_cell(request, name, [&](Cell& list) {
        add_member(list, text_cell(name, text, size, request->cells.arena), request->cells.arena);
    });
}

balloc_status balloc_add_integer(balloc_request* request, const char* name, int64_t number) {
    return change_cell(request, name, [&](Cell& list) {
        add_member(list, Cell::of_integer(number), request->cells.arena);
    });
}

balloc_status balloc_exclude(balloc_request* request, int32_t contract) {
    return describe(request, [&] {
        check_contract(*request, contract);
        if (!request->is_excluded[contract]) request->excluded.push_back(contract);
        request->is_excluded[contract] = true;
    });
}

balloc_status balloc_set_value(balloc_request* request, int32_t contract, double value) {
    return describe(request, [&] {
        check_contract(*request, contract);
        if (!request->loaded->value_refusal.empty())
            throw Unsupported(request->loaded->value_refusal);
        request->values[contract] = value;
        request->has_values = true;
    });
}

balloc_status balloc_match(balloc_request* request, const int32_t** contracts, int32_t* count) {
    if (count != nullptr) *count = 0;
    return answer(request, contracts != nullptr && count != nullptr, [&] {
        const View<Index> found = request->server.match(request->cells, request->excluded);
        *contracts = found.data(), *count = balloc::count(found);
    });
}

balloc_status balloc_shares(balloc_request* request, const int32_t** contracts,
                            const double** shares, int32_t* count) {
    if (count != nullptr) *count = 0;
    return answer(request, contracts != nullptr && shares != nullptr && count != nullptr, [&] {
        const Server::Offer offer = request->server.offer(request->cells, request->options());
        *contracts = offer.contracts.data(), *shares = offer.shares.data();
        *count = balloc::count(offer.contracts);
    });
}

balloc_status balloc_serve(balloc_request* request, int32_t* contract) {
    if (contract != nullptr) *contract = BALLOC_UNSOLD;
    return answer(request, contract != nullptr, [&] {
        const double draw =
            request->seeded ? request->seeded->uniform() : Random(stir(request->entropy)).uniform();
        *contract = request->server.serve(request->cells, request->options(), draw,
                                          request->loaded->plan.pages.get());
    });
}

void balloc_request_seed(balloc_request* request, uint64_t seed) {
    if (request != nullptr) request->seeded.emplace(seed);
}
