/* Serving a balloc plan from C, or from any language that can call C. docs/serving.md has a guide.
 *
 * Open a plan once, and make a request for each thread. For every impression, clear the request,
 * describe it, and call balloc_serve(). Any number of threads may share a plan; a request is for
 * one thread at a time. Nothing is allocated for an impression, unless its values take over 64 KiB.
 *
 * All text is UTF-8, and is copied. A contract is known by its position, from 0.
 */
#ifndef BALLOC_SERVE_H
#define BALLOC_SERVE_H

#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32) && defined(BALLOC_BUILDING_SERVE)
#define BALLOC_API __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define BALLOC_API __attribute__((visibility("default")))
#else
#define BALLOC_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* NOLINTBEGIN(modernize-use-using) */
typedef struct balloc_plan balloc_plan;
typedef struct balloc_request balloc_request;

typedef enum balloc_status {
    BALLOC_OK = 0,
    BALLOC_BAD_ARGUMENT = 1, /* a null pointer, a position out of range, or text that is no UTF-8 */
    BALLOC_UNREADABLE = 2,   /* the file cannot be opened or read */
    BALLOC_BAD_PLAN = 3,     /* it is no plan, or is damaged */
    BALLOC_UNSUPPORTED = 4, /* the plan is too new, of another kind, lacks rules, or needs counts */
    BALLOC_BAD_REQUEST = 5, /* such as a time that is absent or is no time */
    BALLOC_NO_MEMORY = 6,
    BALLOC_INTERNAL_ERROR = 7
} balloc_status;

/* Why a plan or a request could not be made. */
typedef struct balloc_error {
    char message[512];
} balloc_error;
/* NOLINTEND(modernize-use-using) */

#define BALLOC_UNSOLD (-1)
/* In place of a text's size, this says that it ends at its first zero byte. */
#define BALLOC_TERMINATED SIZE_MAX

/* Plans. `error` may be null. On failure, *plan is null. */

/* Reads and verifies a file that Plan.save() wrote. The file is not needed afterwards. */
BALLOC_API balloc_status balloc_plan_open(const char* path, balloc_plan** plan,
                                          balloc_error* error);
/* The same for the bytes of such a file. */
BALLOC_API balloc_status balloc_plan_read(const void* bytes, size_t size, balloc_plan** plan,
                                          balloc_error* error);
/* Requests that were made for the plan keep working, and the last of them frees its memory. */
BALLOC_API void balloc_plan_close(balloc_plan* plan);

BALLOC_API int32_t balloc_plan_contracts(const balloc_plan* plan);
/* Null if the position is out of range or the plan has no ids. It lasts as long as the plan. */
BALLOC_API const char* balloc_plan_contract_id(const balloc_plan* plan, int32_t contract);
/* The position of the contract with this id, or -1. */
BALLOC_API int32_t balloc_plan_find_contract(const balloc_plan* plan, const char* id);

/* Requests. */

BALLOC_API balloc_status balloc_request_new(const balloc_plan* plan, balloc_request** request,
                                            balloc_error* error);
BALLOC_API void balloc_request_free(balloc_request* request);
/* Forgets the attributes, exclusions and values of the last impression, and any error. */
BALLOC_API void balloc_request_clear(balloc_request* request);
/* The message of the last call on this request that failed, or "". */
BALLOC_API const char* balloc_request_error(const balloc_request* request);

/* Describing an impression. If one of these fails, so do match, shares and serve until the request
 * is cleared, so it is enough to check those.
 *
 * A name matches in any case and spacing, and one that the plan does not read is ignored. Besides
 * the attributes of its rules, a plan may read "time", "page_view_id", "spot_price" and
 * "users_per_impression". An attribute that is not set is missing, and so are empty text and NaN.
 */

/* Text is read by its spelling, just as in Python: it may be a number, a date or a list. */
BALLOC_API balloc_status balloc_set_text(balloc_request* request, const char* name,
                                         const char* text, size_t size);
BALLOC_API balloc_status balloc_set_integer(balloc_request* request, const char* name,
                                            int64_t number);
BALLOC_API balloc_status balloc_set_number(balloc_request* request, const char* name,
                                           double number);
/* An instant, in microseconds since 1970 in UTC. */
BALLOC_API balloc_status balloc_set_time(balloc_request* request, const char* name,
                                         int64_t microseconds);
/* Makes an attribute an empty list, which is not the same as a missing one. */
BALLOC_API balloc_status balloc_set_list(balloc_request* request, const char* name);
/* Adds a member to an attribute's list. If the attribute is no list, a new one replaces it. */
BALLOC_API balloc_status balloc_add_text(balloc_request* request, const char* name,
                                         const char* text, size_t size);
BALLOC_API balloc_status balloc_add_integer(balloc_request* request, const char* name,
                                            int64_t number);
/* Leaves a contract out. The shares are worked out without it. */
BALLOC_API balloc_status balloc_exclude(balloc_request* request, int32_t contract);
/* What the impression is worth to a contract, for a plan that was made with values. It is 0 if
 * unset. */
BALLOC_API balloc_status balloc_set_value(balloc_request* request, int32_t contract, double value);

/* Answers. The arrays lie in the request, and last until the next call on it. */

/* The contracts that accept the impression and run at its time, rising. */
BALLOC_API balloc_status balloc_match(balloc_request* request, const int32_t** contracts,
                                      int32_t* count);
/* Those contracts, and the probability of each. The shares add up to 1 at most. */
BALLOC_API balloc_status balloc_shares(balloc_request* request, const int32_t** contracts,
                                       const double** shares, int32_t* count);
/* Draws a contract by its share, or BALLOC_UNSOLD. The ad then counts as shown on its page. */
BALLOC_API balloc_status balloc_serve(balloc_request* request, int32_t* contract);
/* For tests: the next draws are those that Python makes for the rows of a table under this seed. */
BALLOC_API void balloc_request_seed(balloc_request* request, uint64_t seed);

#ifdef __cplusplus
}
#endif

#endif
