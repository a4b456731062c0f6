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

enum { kMostRequests = 100000, kMostTexts = 32, kNamed = 4, kRepeats = 5 };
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
    double best = 1e300;
    for (int repeat = 0; repeat < kRepeats; ++repeat) {
        const double began = microseconds();
        for (int k = 0; k < count; ++k) serve(request, &impressions[k]);
        const double took = (microseconds() - began) / count;
        if (took < best) best = took;
    }
    /* The sum of the choices under a seed, for Python to check. */
    long long sum = 0;
    balloc_request_seed(request, 0);
    for (int k = 0; k < count; ++k) sum += serve(request, &impressions[k]);
    printf("%g %lld\n", best, sum);
    return 0;
}
