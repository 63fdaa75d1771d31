/* Uses all that a context offers, and folds all that it sees into a checksum. With PACKED set, its state is on the heap.
 * The snapshots in data/ are of this model, so it must not change. */
#include <peekwarp.h>

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct parameters {
    uint16_t objects;
    int8_t offset;
    bool stops;
    float scale;
    uint64_t salt;
    const char *file;
    const pw_distribution *delay;
    char *contents;
};

static const pw_field parameters[] = {
    PW_PARAMETER(struct parameters, objects, "12", "", "The number of objects"),
    PW_PARAMETER(struct parameters, offset, "-3", NULL, NULL),
    PW_PARAMETER(struct parameters, stops, "false", "", "Whether object 3 stops the run after time 20"),
    PW_PARAMETER(struct parameters, scale, "0.5", "s", "That of the timer"),
    PW_PARAMETER(struct parameters, salt, "18446744073709551615", "", ""),
    PW_PARAMETER(struct parameters, file, "", "", ""),
    PW_PARAMETER(struct parameters, delay, "exponential(1)", "s", ""),
    PW_END,
};

struct state {
    uint64_t sum;
    pw_handle timer;
};

struct row {
    double time;
    uint32_t object;
    int16_t size;
    bool is_odd;
    const char *kind;
};

static const pw_field row_fields[] = {PW_FIELD(struct row, time),   PW_FIELD(struct row, object), PW_FIELD(struct row, size),
                                      PW_FIELD(struct row, is_odd), PW_FIELD(struct row, kind),   PW_END};

enum { TIMER_SIZE = 71 };
static bool is_packed;

static struct state *inside(const void *state) { return is_packed ? *(struct state *const *)state : (struct state *)state; }

static int prepare(void *given, pw_setup *setup) {
    struct parameters *p = given;
    const char *contents = "";
    size_t size = 0;
    if (*p->file && pw_read(setup, p->file, &contents, &size)) {
        return -1;
    }
    p->contents = memcpy(malloc(size + 1), contents, size + 1);
    return pw_set_objects(setup, p->objects);
}

static void release(void *given) { free(((struct parameters *)given)->contents); }

/* Its bytes follow from its size. */
static int send_one(const struct parameters *p, pw_context *cx) {
    unsigned char event[TIMER_SIZE];
    const size_t size = pw_below(cx, TIMER_SIZE);
    for (size_t at = 0; at < size; at++) {
        event[at] = (unsigned char)(size + 37 * at);
    }
    const uint32_t to = pw_below(cx, pw_objects(cx)), priority = pw_below(cx, 3);
    return pw_send_with(cx, to, pw_draw(cx, p->delay), event, size, priority, NULL);
}

static int init(const void *given, void *state, pw_context *cx) {
    const struct parameters *p = given;
    if (is_packed) {
        *(struct state **)state = calloc(1, sizeof(struct state));
    }
    inside(state)->sum += p->salt ^ pw_bits(cx);
    return send_one(p, cx) || send_one(p, cx);
}

static int handle(const void *given, void *bytes, const void *event, size_t size, pw_context *cx) {
    const struct parameters *p = given;
    struct state *state = inside(bytes);
    if (((uintptr_t)bytes | (uintptr_t)event) % _Alignof(max_align_t)) {
        return pw_fail("not aligned");
    }
    const double normal = pw_normal(cx, 100, 1);
    state->sum = state->sum * 1099511628211U + size + (uint64_t)(1000 * (normal + pw_uniform(cx)));
    if (size == TIMER_SIZE) {
        return pw_count(cx, "timeouts", 2);
    }
    for (size_t at = 0; at < size; at++) {
        if (((const unsigned char *)event)[at] != (unsigned char)(size + 37 * at)) {
            return pw_fail("damaged");
        }
    }
    if (p->stops && pw_id(cx) == 3 && pw_now(cx) > 20) {
        pw_stop(cx);
    }
    static const char timer[TIMER_SIZE];
    const struct row row = {pw_now(cx), pw_id(cx), (int16_t)((int)size + p->offset), size % 2, size ? "some" : NULL};
    return pw_retract(cx, &state->timer) ||
           pw_send_at(cx, pw_id(cx), pw_now(cx) + pw_exponential(cx, p->scale), timer, sizeof timer, 255, &state->timer) ||
           send_one(p, cx) || pw_spend(cx, 2) || pw_check(cx) || pw_emit(cx, "rows", row_fields, &row) ||
           pw_tally(cx, "size", (double)size) || pw_histogram(cx, "sizes", (double)size) ||
           pw_level(cx, "odd", (double)(size % 2));
}

static int finish(const void *given, const void *state, pw_context *cx) {
    (void)given, (void)state;
    const struct row row = {pw_now(cx), pw_id(cx), 0, false, "last"};
    return pw_count(cx, "finished", 1) || pw_emit(cx, "last", row_fields, &row);
}

static void results(const void *given, const void *const *states, pw_results *out) {
    const struct parameters *p = given;
    uint64_t sum = 0;
    for (uint32_t id = 0; id < p->objects; id++) {
        sum = sum * 31 + inside(states[id])->sum;
    }
    char text[32];
    snprintf(text, sizeof text, "%016" PRIx64, sum);
    pw_put_text(out, "sum", text);
    pw_put_text(out, "file", p->contents);
    pw_put_integer(out, "offset", p->offset);
    pw_put_number(out, "scale", p->scale);
    pw_put_json(out, "list", "[1, {\"a\": null}]");
}

static int unpack(void *state, const void *bytes, size_t size) {
    *(void **)state = memcpy(malloc(size), bytes, size);
    return 0;
}

static int copy(void *state, const void *original) { return unpack(state, inside(original), sizeof(struct state)); }
static void free_state(void *state) { free(inside(state)); }
static int pack(const void *state, pw_packer *out) { return pw_pack(out, inside(state), sizeof(struct state)); }

int main(int argc, char **argv) {
    pw_model model = PW_MODEL(.name = "mixer", .state_size = sizeof(struct state), .init = init, .handle = handle,
                              .results = results, .finish = finish, .about = "Uses it all", .end = 100,
                              .parameters = parameters, .parameters_size = sizeof(struct parameters),
                              .prepare = prepare, .release = release, .revision = getenv("REVISED") != NULL);
    is_packed = getenv("PACKED") != NULL;
    if (is_packed) {
        model.state_size = sizeof(struct state *);
        model.copy = copy, model.free = free_state, model.pack = pack, model.unpack = unpack;
    }
    return pw_main(argc, argv, &model);
}
