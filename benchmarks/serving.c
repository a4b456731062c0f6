/* Times the C interface for serving.py: serving PLAN REQUESTS prints microseconds a request.
 *
 * Each line of REQUESTS has a time in microseconds, an age, four texts, and then the segments.
 */
#define _POSIX_C_SOURCE 200809L
#include <balloc/serve.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { kMostRequests = 100000, kMostTexts = 32, kNamed = 4, kRepeats = 9, kPart = 1000 };
static const char* const kNames[kNamed] = {"ad_unit", "size", "region", "device"};

static struct Impression {
    int64_t time, age;
    int size;
    char* texts[kMostTexts];
} impressions[kMostRequests];

static int read_impressions(FILE* file) {
    char line[1024];
    int count = 0;
    for (; count < kMostRequests && fgets(line, sizeof line, file); ++count) {
        struct Impression* own = &impressions[count];
        own->time = atoll(strtok(strdup(line), " \n"));
        own->age = atoll(strtok(NULL, " \n"));
        while (own->size < kMostTexts && (own->texts[own->size] = strtok(NULL, " \n"))) ++own->size;
    }
    return count;
}

static int32_t serve(balloc_request* request, const struct Impression* own) {
    int32_t chosen;
    balloc_request_clear(request);
    balloc_set_time(request, "time", own->time);
    balloc_set_integer(request, "age", own->age);
    for (int k = 0; k < kNamed; ++k)
        balloc_set_text(request, kNames[k], own->texts[k], BALLOC_TERMINATED);
    balloc_set_list(request, "segments");
    for (int k = kNamed; k < own->size; ++k)
        balloc_add_text(request, "segments", own->texts[k], BALLOC_TERMINATED);
    if (balloc_serve(request, &chosen) != BALLOC_OK) abort();
    return chosen;
}

static double microseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return 1e6 * (double)now.tv_sec + 1e-3 * (double)now.tv_nsec;
}

int main(int argc, char** argv) {
    balloc_plan* plan;
    balloc_request* request;
    if (argc != 3 || balloc_plan_open(argv[1], &plan, NULL) ||
        balloc_request_new(plan, &request, NULL))
        return 1;
    const int count = read_impressions(fopen(argv[2], "r"));
    /* Each part counts with its best pass, since a shared machine is disturbed in bursts. */
    static double best[kMostRequests / kPart];
    for (int repeat = 0; repeat < kRepeats; ++repeat) {
        for (int part = 0; part < count / kPart; ++part) {
            const double began = microseconds();
            for (int k = 0; k < kPart; ++k) serve(request, &impressions[part * kPart + k]);
            const double took = microseconds() - began;
            if (repeat == 0 || took < best[part]) best[part] = took;
        }
    }
    double total = 0;
    for (int part = 0; part < count / kPart; ++part) total += best[part];
    /* The sum of the choices under a seed, for Python to check. */
    long long sum = 0;
    balloc_request_seed(request, 0);
    for (int k = 0; k < count; ++k) sum += serve(request, &impressions[k]);
    printf("%g %lld\n", total / count, sum);
    return 0;
}
