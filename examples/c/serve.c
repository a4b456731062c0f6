/* Serves a request from each line of standard input: pairs of name=value, with tabs between them.
 * It prints the share of each contract that accepts the request, and then the chosen one or a dash.
 *
 *     printf 'section=sport\tage=31\n' | build/serve plan.npz
 */
#include <balloc/serve.h>
#include <stdio.h>
#include <string.h>

/* A step that fails also fails the answers, so only those are checked. */
static void describe(balloc_request* request, char* line) {
    balloc_request_clear(request);
    for (char* name = strtok(line, "\t\n"); name != NULL; name = strtok(NULL, "\t\n")) {
        char* value = name + strcspn(name, "=");
        if (*value == '=') *value++ = '\0';
        balloc_set_text(request, name, value, BALLOC_TERMINATED);
    }
}

static balloc_status answer(const balloc_plan* plan, balloc_request* request) {
    const int32_t* contracts;
    const double* shares;
    int32_t count, chosen;
    balloc_status status = balloc_shares(request, &contracts, &shares, &count);
    if (status != BALLOC_OK) return status;
    for (int32_t k = 0; k < count; ++k)
        printf("%s=%.17g\t", balloc_plan_contract_id(plan, contracts[k]), shares[k]);
    status = balloc_serve(request, &chosen);
    puts(chosen == BALLOC_UNSOLD ? "-" : balloc_plan_contract_id(plan, chosen));
    return status;
}

int main(int argc, char** argv) {
    if (argc != 2) {
        fputs("usage: serve PLAN < REQUESTS\n", stderr);
        return 2;
    }
    balloc_plan* plan;
    balloc_request* request;
    balloc_error error;
    if (balloc_plan_open(argv[1], &plan, &error) != BALLOC_OK ||
        balloc_request_new(plan, &request, &error) != BALLOC_OK) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }
    static char line[1 << 16];
    balloc_status status = BALLOC_OK;
    while (status == BALLOC_OK && fgets(line, sizeof line, stdin) != NULL) {
        describe(request, line);
        status = answer(plan, request);
    }
    if (status != BALLOC_OK) fprintf(stderr, "%s\n", balloc_request_error(request));
    balloc_request_free(request);
    balloc_plan_close(plan);
    return status != BALLOC_OK;
}
