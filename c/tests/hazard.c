/* In C and in C++: object 1 misbehaves at time 2, unless a guard that object 0 sends at time 1 has come.
 * With `waits`, the guard is not sent until it has begun to, so only speculation reaches the fault. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <peekwarp.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef __cplusplus
#include <stdexcept>
#endif

struct hazard {
    const char *fault;
    bool guards, waits;
};

static const pw_field parameters[] = {PW_PARAMETER(struct hazard, fault, "", "", ""),
                                      PW_PARAMETER(struct hazard, guards, "true", "", ""),
                                      PW_PARAMETER(struct hazard, waits, "false", "", ""), PW_END};

enum step { RESCUE, GUARD, RISK };
enum { TRIES = 30000, PAUSE_US = 1000 };

struct state {
    uint64_t is_guarded, draws;
};

static const pw_field row[] = {PW_FIELD(struct state, draws), PW_END};
static int looping_thread;

static int send_step(pw_context *cx, uint32_t to, double delay, enum step step) {
    return pw_send(cx, to, delay, &step, sizeof step);
}

static int init(const void *given, void *state, pw_context *cx) {
    (void)given, (void)state;
    return pw_id(cx) == 0 ? send_step(cx, 0, 1, RESCUE) : send_step(cx, 1, 2, RISK);
}

#define IS(name) (strcmp(fault, name) == 0)

/* Most ignore their call's failure, which must count all the same. */
static int misbehave(const char *fault, struct state *state, pw_context *cx) {
    pw_handle forged;
    memset(&forged, 0xff, sizeof forged);
    if (IS("status")) return 7;
    if (IS("fail")) return pw_fail("out of beds");
    if (IS("fail_and_go_on")) pw_fail("out of beds"), pw_check(cx);
    if (IS("null_context")) pw_now(NULL);
    if (IS("null_context_in_send")) pw_send(NULL, 0, 1, NULL, 0);
    if (IS("null_event")) pw_send(cx, 0, 1, NULL, 4);
    if (IS("huge_event")) pw_send(cx, 0, 1, state, (size_t)-1);
    if (IS("no_such_object")) pw_send(cx, 2, 1, NULL, 0);
    if (IS("negative_delay")) pw_send(cx, 0, -1, NULL, 0);
    if (IS("tiny_negative_delay")) pw_send_with(cx, 0, -1e-30, NULL, 0, 0, NULL);
    if (IS("past")) pw_send_at(cx, 0, 1, NULL, 0, 0, NULL);
    if (IS("priority")) pw_send_with(cx, 0, 1, NULL, 0, 256, NULL);
    if (IS("null_handle")) pw_retract(cx, NULL);
    if (IS("forged_handle")) pw_retract(cx, &forged);
    if (IS("below_zero")) pw_below(cx, 0);
    if (IS("null_distribution")) pw_draw(cx, NULL);
    if (IS("null_stream")) pw_emit(cx, NULL, row, state);
    if (IS("bad_stream")) pw_emit(cx, "a/b", row, state);
    if (IS("null_fields")) pw_emit(cx, "rows", NULL, state);
    if (IS("null_record")) pw_emit(cx, "rows", row, NULL);
    if (IS("null_name")) pw_tally(cx, NULL, 1);
    if (IS("other_kind")) pw_tally(cx, "risks", 1);
    if (IS("stop")) pw_stop(cx);
    while (IS("check") && pw_check(cx) == 0) {
    }
    if (IS("spin")) {
        __atomic_store_n(&looping_thread, gettid(), __ATOMIC_SEQ_CST);
        for (volatile uint64_t *draws = &state->draws;;) {
            *draws = *draws + 1;
        }
    }
#ifdef __cplusplus
    if (IS("throw")) throw std::runtime_error("out of beds");
    if (IS("throw_int")) throw 7;
#endif
    return 0;
}

static int handle(const void *given, void *bytes, const void *event, size_t size, pw_context *cx) {
    const struct hazard *hazard = (const struct hazard *)given;
    struct state *state = (struct state *)bytes;
    (void)size;
    switch (*(const enum step *)event) {
    case RESCUE:
        for (int tries = 0; hazard->waits && access("begun", F_OK) != 0; tries++) {
            if (tries == TRIES) {
                return pw_fail("the fault never began");
            }
            usleep(PAUSE_US);
        }
        return hazard->guards ? send_step(cx, 1, 0.5, GUARD) : 0;
    case GUARD:
        state->is_guarded = 1;
        return 0;
    default:
        state->draws += pw_below(cx, 1000);
        if (pw_count(cx, "risks", 1) || pw_emit(cx, "rows", row, state)) {
            return -1;
        }
        if (state->is_guarded) {
            return 0;
        }
        fclose(fopen("begun", "w"));
        return misbehave(hazard->fault, state, cx);
    }
}

static void results(const void *given, const void *const *states, pw_results *out) {
    (void)given;
    pw_put_integer(out, "draws", (int64_t)((const struct state *)states[1])->draws);
}

/* A thread that spins is always ready to run, unless it has been parked. */
static bool comes_to_sleep(int thread) {
    char path[64], status = 'R';
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", thread);
    for (int tries = 0; tries < TRIES && status != 'S'; tries++, usleep(PAUSE_US)) {
        FILE *file = fopen(path, "r");
        if (!file || fscanf(file, "%*d (%*[^)]) %c", &status) != 1) {
            return false;
        }
        fclose(file);
    }
    return status == 'S';
}

int main(int argc, char **argv) {
    pw_model model = PW_MODEL(.name = "hazard", .objects = 2, .state_size = sizeof(struct state), .init = init,
                              .handle = handle, .results = results, .parameters = parameters,
                              .parameters_size = sizeof(struct hazard));
    const int status = pw_main(argc, argv, &model), thread = __atomic_load_n(&looping_thread, __ATOMIC_SEQ_CST);
    if (thread && comes_to_sleep(thread)) {
        fclose(fopen("parked", "w"));
    }
    return status;
}
