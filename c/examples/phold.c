/* PHOLD, the field's usual benchmark: each event schedules one more, a little later.
 * It has the digest of `peekwarp run phold`. */
#include <peekwarp.h>

struct phold {
    uint32_t objects, events;
    double remote, lookahead, mean;
};

static const pw_field parameters[] = {
    PW_PARAMETER(struct phold, objects, "1024", "", "The number of objects"),
    PW_PARAMETER(struct phold, events, "16", "", "The events that each object starts"),
    PW_PARAMETER(struct phold, remote, "0.25", "", "The chance that an event goes to a uniformly drawn object"),
    PW_PARAMETER(struct phold, lookahead, "0.1", "", "The fixed part of a delay"),
    PW_PARAMETER(struct phold, mean, "1", "", "The mean of the exponential part of a delay"),
    PW_END,
};

static int prepare(void *given, pw_setup *setup) {
    const struct phold *phold = given;
    if (!(phold->remote >= 0 && phold->remote <= 1)) {
        return pw_fail("`remote` must be from 0 to 1");
    }
    if (!(phold->lookahead >= 0 && phold->mean >= 0 && phold->lookahead + phold->mean > 0)) {
        return pw_fail("`lookahead` and `mean` must not be negative, nor both 0");
    }
    return pw_set_objects(setup, phold->objects);
}

static int send_one(const struct phold *phold, pw_context *cx) {
    uint32_t to = pw_uniform(cx) < phold->remote ? pw_below(cx, phold->objects) : pw_id(cx);
    return pw_send(cx, to, phold->lookahead + pw_exponential(cx, phold->mean), NULL, 0);
}

static int init(const void *given, void *state, pw_context *cx) {
    const struct phold *phold = given;
    (void)state;
    int status = 0;
    for (uint32_t sent = 0; sent < phold->events && status == 0; sent++) {
        status = send_one(phold, cx);
    }
    return status;
}

static int handle(const void *phold, void *state, const void *event, size_t size, pw_context *cx) {
    (void)state, (void)event, (void)size;
    return send_one(phold, cx);
}

int main(int argc, char **argv) {
    pw_model model = PW_MODEL(.name = "phold", .init = init, .handle = handle, .end = 1000,
                              .about = "The usual benchmark: each event schedules one more, a little later",
                              .parameters = parameters, .parameters_size = sizeof(struct phold), .prepare = prepare,
                              .small_events = true);
    return pw_main(argc, argv, &model);
}
