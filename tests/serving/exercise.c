/* Drives the C interface for test_c_library.py.
 *
 *     exercise fuzz ROUNDS PLAN...   random calls on each plan, and on copies with bytes changed
 *     exercise threads PLAN          four threads fill the slots of the same pages, and allocate
 * nothing
 */
#include <balloc/serve.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REQUIRE(condition) ((condition) ? (void)0 : (fputs(#condition "\n", stderr), abort()))
#define PICK(array) (array)[below(sizeof(array) / sizeof *(array))]

enum { kThreads = 4, kPages = 3000, kCalls = 200 };

#ifdef COUNT_ALLOCATIONS
static _Thread_local long allocations;
void* __libc_malloc(size_t size);
void* malloc(size_t size) { return ++allocations, __libc_malloc(size); }
#else
static const long allocations = 0;
#endif

static uint64_t state = 1;
static size_t below(size_t end) {
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(state >> 33) % end;
}

static const char* const kNames[] = {"time",
                                     "time",
                                     "age",
                                     "Age",
                                     "section",
                                     "segments",
                                     "v",
                                     "weekday",
                                     "spot_price",
                                     "page_view_id",
                                     "users_per_impression",
                                     "",
                                     "\xff"};
static const char* const kTexts[] = {"2027-07-03T19:00:00.5+02:00",
                                     "03/04/2027 9:30 PM",
                                     "14th Mar 27",
                                     "2027-07",
                                     "sport/ski",
                                     "-$1,200.5k",
                                     "1.200,5e-30",
                                     "9007199254740993",
                                     "v10.3.1",
                                     "[cars, 'a''b', \"7\"]",
                                     "e\xcc\x81\xcc\xa3\xe1\x84\x92\xe1\x85\xa1",
                                     "\xef\xbc\x97\xe2\x82\xac",
                                     "Sat",
                                     " "};
static const int64_t kIntegers[] = {0, -1, 31, 1814641200000000, INT64_MAX, INT64_MIN};
static const double kNumbers[] = {0.0, -0.0, 0.001, 1e60, 1.7e308, 5e-324, -1e300, INFINITY, NAN};

static size_t some_text(char* text) {
    static const char kLetters[] = "0123456789-+:/.,e '\"[]\0\xe2";
    size_t size = 0;
    for (size_t parts = below(50) == 0 ? 1 + below(40) : 1; parts > 0; --parts)
        size += strlen(strcpy(text + size, PICK(kTexts)));
    for (size_t changes = below(3); changes > 0; --changes) text[below(size)] = PICK(kLetters);
    return below(4) == 0 ? below(size) : size;
}

static void check_answers(balloc_request* request, int32_t size) {
    const int32_t* contracts;
    const double* shares;
    int32_t count, chosen;
    const balloc_status status = balloc_shares(request, &contracts, &shares, &count);
    REQUIRE(status < BALLOC_NO_MEMORY && (status == BALLOC_OK || *balloc_request_error(request)));
    double total = 0;
    for (int32_t k = 0; k < count; total += shares[k++])
        REQUIRE(contracts[k] > (k ? contracts[k - 1] : -1) && contracts[k] < size &&
                shares[k] >= 0);
    REQUIRE(total <= 1);
    REQUIRE(balloc_match(request, &contracts, &count) < BALLOC_NO_MEMORY && count <= size);
    REQUIRE(balloc_serve(request, &chosen) < BALLOC_NO_MEMORY && chosen >= -1 && chosen < size);
}

static void some_call(balloc_request* request, int32_t size) {
    char text[2048];
    const char* name = below(200) == 0 ? NULL : PICK(kNames);
    const int32_t contract = (int32_t)below((size_t)size + 2) - 1;
    switch (below(12)) {
        case 0:
            balloc_set_integer(request, name, PICK(kIntegers));
            break;
        case 1:
            balloc_set_number(request, name, PICK(kNumbers));
            break;
        case 2:
            balloc_set_time(request, name, PICK(kIntegers));
            break;
        case 3:
            balloc_set_list(request, name);
            break;
        case 4:
            balloc_add_integer(request, name, PICK(kIntegers));
            break;
        case 5:
            balloc_exclude(request, contract);
            break;
        case 6:
            balloc_set_value(request, contract, PICK(kNumbers));
            break;
        case 7:
            for (size_t members = below(20); members > 0; --members)
                balloc_add_text(request, name, text, some_text(text));
            break;
        default:
            balloc_set_text(request, name, below(200) == 0 ? NULL : text, some_text(text));
    }
}

/* Closes the plan first, since its request must keep it alive. */
static void use_and_close(balloc_plan* plan) {
    balloc_request* request;
    REQUIRE(balloc_request_new(plan, &request, NULL) == BALLOC_OK);
    const int32_t size = balloc_plan_contracts(plan);
    REQUIRE(balloc_plan_contract_id(plan, size) == NULL);
    balloc_plan_close(plan);
    for (int k = 0; k < kCalls; ++k) {
        if (k % 4 == 0) {
            balloc_request_clear(request);
            balloc_set_time(request, "time", 1814641200000000);
        }
        some_call(request, size);
        check_answers(request, size);
    }
    balloc_request_free(request);
}

static balloc_status try_bytes(const char* bytes, size_t size) {
    char* exact = malloc(size + !size); /* so that a sanitizer sees a read beyond the end */
    balloc_plan* plan;
    balloc_error error;
    const balloc_status status = balloc_plan_read(memcpy(exact, bytes, size), size, &plan, &error);
    free(exact);
    REQUIRE(status == BALLOC_OK || status == BALLOC_BAD_PLAN || status == BALLOC_UNSUPPORTED);
    REQUIRE((status == BALLOC_OK) == (plan != NULL) && (status == BALLOC_OK) == !*error.message);
    if (plan != NULL) use_and_close(plan);
    return status;
}

/* Prints the status of the plan as it is. A copy with a changed byte, or cut short, must fail. */
static void fuzz(const char* path, long rounds) {
    static char bytes[1 << 20];
    FILE* file = fopen(path, "rb");
    REQUIRE(file != NULL);
    const size_t size = fread(bytes, 1, sizeof bytes, file);
    fclose(file);
    printf("%d\n", try_bytes(bytes, size));
    for (long k = 0; k < rounds; ++k) {
        /* The directory at the end is read before any checksum. */
        const size_t at = below(2) ? below(size) : size - 1 - below(size < 600 ? size : 600);
        const char flipped = (char)(1 + below(255));
        bytes[at] ^= flipped;
        REQUIRE(try_bytes(bytes, size) != BALLOC_OK);
        bytes[at] ^= flipped;
        REQUIRE(try_bytes(bytes, at) != BALLOC_OK);
    }
}

static int32_t serve_slot(balloc_request* request, int64_t page) {
    char section[32];
    int32_t chosen;
    snprintf(section, sizeof section, "sport/e\xcc\x81%d", (int)page);
    balloc_request_clear(request);
    balloc_set_text(request, "time", "2027-07-03 19:00", BALLOC_TERMINATED);
    balloc_set_text(request, "section", section, BALLOC_TERMINATED);
    balloc_set_number(request, "age", 60.5);
    for (int k = 0; k < 20; ++k) balloc_add_integer(request, "segments", k);
    balloc_set_integer(request, "page_view_id", page);
    balloc_exclude(request, 5);
    REQUIRE(balloc_serve(request, &chosen) == BALLOC_OK);
    return chosen;
}

static void* fill_pages(void* plan) {
    balloc_request* request;
    int32_t* chosen = malloc(kPages * sizeof *chosen);
    REQUIRE(balloc_request_new(plan, &request, NULL) == BALLOC_OK);
    const long before = allocations;
    for (int page = 0; page < kPages; ++page) chosen[page] = serve_slot(request, page);
    REQUIRE(allocations == before);
    balloc_request_free(request);
    return chosen;
}

/* Prints each thread's choices on a line. */
static void share_plan(const char* path) {
    balloc_plan* plan;
    pthread_t threads[kThreads];
    REQUIRE(balloc_plan_open(path, &plan, NULL) == BALLOC_OK);
    for (int k = 0; k < kThreads; ++k)
        REQUIRE(!pthread_create(&threads[k], NULL, fill_pages, plan));
    for (int k = 0; k < kThreads; ++k) {
        void* chosen;
        REQUIRE(!pthread_join(threads[k], &chosen));
        for (int page = 0; page < kPages; ++page) printf("%d ", ((int32_t*)chosen)[page]);
        puts("");
        free(chosen);
    }
    balloc_plan_close(plan);
#ifdef COUNT_ALLOCATIONS
    REQUIRE(allocations > 100); /* so the library's own calls are counted */
#endif
}

int main(int argc, char** argv) {
    REQUIRE(argc >= 3);
    if (strcmp(argv[1], "threads") == 0) share_plan(argv[2]);
    for (int k = 3; k < argc; ++k) fuzz(argv[k], atol(argv[2]));
    return 0;
}
