/* Peekwarp: optimistic parallel discrete-event simulation, for models in C11 and C++20.
 *
 * A handler may run many times for one event, and on any thread. So all that it changes must be in its state,
 * all its randomness must come from its context, and all that it reports must go through its context.
 *
 * A function that returns an int gives 0 for success. If a call on a context does not, return that value at once:
 * the event has failed, or will be undone. A failure ends the run only if its event commits, and does so even if
 * the handler ignores it. A null pointer or a bad size is such a failure.
 *
 * Later releases only add to this header, so a compiled model runs with any later library. */
#ifndef PEEKWARP_H
#define PEEKWARP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "peekwarp_base.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Each is valid only during the call that it is given to. */
typedef struct pw_context pw_context;
typedef struct pw_setup pw_setup;
typedef struct pw_results pw_results;
typedef struct pw_packer pw_packer;

/* The value of a parameter such as "lognormal(1, 0.8)". */
typedef struct pw_distribution pw_distribution;

/* ---- Parameters and records ---- */

enum { PW_BOOL = 1, PW_SIGNED, PW_UNSIGNED, PW_REAL, PW_TEXT, PW_DISTRIBUTION };

/* A member of a struct: a bool, an integer, a float, a double, a `const char *` or a `const pw_distribution *`.
 * Make a list of up to 1,024 with the macros below, and end it with PW_END. */
typedef struct pw_field {
    const char *name;
    size_t offset;
    uint32_t size;
    uint32_t type;
    /* Only for parameters. The default is text, such as "0.25", "true" or "exponential(2)". */
    const char *default_value;
    const char *unit;
    const char *about;
} pw_field;

#define PW_PARAMETER(type, member, default_value, unit, about) \
    {#member, offsetof(type, member), PW_SIZE_(type, member), PW_TYPE_(PW_MEMBER_(type, member)), \
     default_value, unit, about}
#define PW_FIELD(type, member) PW_PARAMETER(type, member, NULL, NULL, NULL)
#define PW_END {NULL, 0, 0, 0, NULL, NULL, NULL}

/* ---- The model ---- */

/* Make it with PW_MODEL. Only `name`, `objects`, `init` and `handle` are needed. C++ wants them in this order. */
typedef struct pw_model {
    size_t struct_size PW_ZERO_;
    const char *name PW_ZERO_;
    /* Ids count from 0. `prepare` may set the number instead. */
    uint32_t objects PW_ZERO_;
    /* Up to 1 GiB. States and events are aligned as `malloc` aligns. */
    size_t state_size PW_ZERO_;
    /* Fills in a state, which starts as zeros, and sends the object's first events, at time 0. It may run again. */
    int (*init)(const void *parameters, void *state, pw_context *cx) PW_ZERO_;
    int (*handle)(const void *parameters, void *state, const void *event, size_t size, pw_context *cx) PW_ZERO_;
    /* Sums up the final states, which are in order of id. What it puts joins the digest. */
    void (*results)(const void *parameters, const void *const *states, pw_results *out) PW_ZERO_;
    /* Lets each object emit at the end of the run. It may not send. */
    int (*finish)(const void *parameters, const void *state, pw_context *cx) PW_ZERO_;

    /* One line for the help. */
    const char *about PW_ZERO_;
    /* The time at which a run ends unless it is given another, or 0 for none. */
    double end PW_ZERO_;

    /* The members of the struct of parameters that `--set` and scenarios set. Its other members start as zeros. */
    const pw_field *parameters PW_ZERO_;
    size_t parameters_size PW_ZERO_;
    /* Checks and completes the parameters, before anything else. A process may prepare several sets of them. */
    int (*prepare)(void *parameters, pw_setup *setup) PW_ZERO_;
    /* Frees what `prepare` has allocated, even if that failed. */
    void (*release)(void *parameters) PW_ZERO_;

    /* A state is plain bytes with no pointer, unless the model has all four of these. It then never moves.
     * `copy` and `unpack` fill in a state of zeros. `free` gets every state, even if its making failed.
     * Equal states must pack to equal bytes. */
    int (*copy)(void *state, const void *original) PW_ZERO_;
    void (*free)(void *state) PW_ZERO_;
    int (*pack)(const void *state, pw_packer *out) PW_ZERO_;
    int (*unpack)(void *state, const void *bytes, size_t size) PW_ZERO_;
    /* A snapshot of another revision, or of another size of plain state, is refused. */
    uint32_t revision PW_ZERO_;

    /* Promises that no event has over PW_SMALL_EVENT bytes. Each then costs a little less. */
    bool small_events PW_ZERO_;

    /* The words that start the program again for `--nodes` and sweeps, and then NULL: an interpreter and its
     * script, say. The default is the process's executable. */
    const char *const *command PW_ZERO_;
} pw_model;

#define PW_MODEL(...) PW_SIZED_(pw_model, __VA_ARGS__)

/* The whole command line. It gives the exit status. Call it once: it takes over the process's signals. */
PW_API int pw_main(int argc, char **argv, const pw_model *model);

/* Fails the model's function that is running, with this message. It gives -1: `return pw_fail("why");`. */
PW_API int pw_fail(const char *message);

/* ---- In `init`, `handle` and `finish` ---- */

PW_API uint32_t pw_id(pw_context *cx);
PW_API uint32_t pw_objects(pw_context *cx);
PW_API double pw_now(pw_context *cx);

/* Names an event that was sent. A state or an event may hold it. All zeros name none. */
typedef struct pw_handle {
    uint8_t opaque[40];
} pw_handle;

/* In bytes: the largest event, and the largest that costs no allocation. */
#define PW_MAX_EVENT 4194296
#define PW_SMALL_EVENT 24

/* Schedules a copy of an event, which is plain bytes with no pointer. It may be NULL if its size is 0. */
PW_API int pw_send(pw_context *cx, uint32_t to, double delay, const void *event, size_t size);
/* Among events of one time, lower priorities run first. They are from 0, as in `pw_send`, to 255.
 * `handle` may be NULL. */
PW_API int pw_send_with(pw_context *cx, uint32_t to, double delay, const void *event, size_t size,
                        uint32_t priority, pw_handle *handle);
PW_API int pw_send_at(pw_context *cx, uint32_t to, double time, const void *event, size_t size,
                      uint32_t priority, pw_handle *handle);
/* Removes an event that this object sent, if it is still to come. */
PW_API int pw_retract(pw_context *cx, const pw_handle *handle);

/* Fails if the event is doomed. Call it every few microseconds of a long computation. Sends and records check too. */
PW_API int pw_check(pw_context *cx);
/* A check that also declares the work just done, for the backend `simulated`. */
PW_API int pw_spend(pw_context *cx, double microseconds);
/* Ends the run after this event, if it commits. */
PW_API void pw_stop(pw_context *cx);

/* The object's own generator. Its numbers are those of a model in Rust, and the same on every machine. */
PW_API uint64_t pw_bits(pw_context *cx);
PW_API double pw_uniform(pw_context *cx); /* in [0, 1) */
PW_API uint32_t pw_below(pw_context *cx, uint32_t bound);
PW_API double pw_exponential(pw_context *cx, double mean);
PW_API double pw_normal(pw_context *cx, double mean, double deviation);
PW_API double pw_draw(pw_context *cx, const pw_distribution *distribution);

/* Writes these fields of a record to `STREAM.csv` under `--out`, once the event commits. */
PW_API int pw_emit(pw_context *cx, const char *stream, const pw_field *fields, const void *record);

/* Statistics roll back with their object, and leave out the warm-up. At the end, all objects' statistics of one
 * name are pooled. An object may have 256 names. */
PW_API int pw_count(pw_context *cx, const char *name, uint32_t occurrences);
PW_API int pw_tally(pw_context *cx, const char *name, double observation);
PW_API int pw_histogram(pw_context *cx, const char *name, double observation); /* a tally with quantiles */
PW_API int pw_level(pw_context *cx, const char *name, double value);           /* weighted by time, from 0 */

/* ---- In `prepare` ---- */

PW_API int pw_set_objects(pw_setup *setup, uint32_t objects);
/* Reads a file of up to 1 GiB, from the scenario's folder. Nodes and snapshots with other contents are refused.
 * The contents are followed by a zero byte, and last until `release` has returned. */
PW_API int pw_read(pw_setup *setup, const char *path, const char **contents, size_t *size);

/* ---- In `results` ---- */

PW_API void pw_put_text(pw_results *out, const char *key, const char *text);
PW_API void pw_put_integer(pw_results *out, const char *key, int64_t value);
PW_API void pw_put_number(pw_results *out, const char *key, double value);
PW_API void pw_put_json(pw_results *out, const char *key, const char *json);

/* ---- In `pack` ---- */

/* Appends bytes. `unpack` gets them all in one piece, aligned as `malloc` aligns. */
PW_API int pw_pack(pw_packer *out, const void *bytes, size_t size);

/* ---- What follows serves the macros above ---- */

#define PW_MEMBER_(type, member) (((type *)NULL)->member)
#define PW_SIZE_(type, member) sizeof(PW_MEMBER_(type, member)) /* NOLINT(bugprone-sizeof-expression) */

#ifndef __cplusplus

/* By the address, so that an array is not taken for a pointer. */
#define PW_TYPE_(member) \
    _Generic(&(member), bool *: PW_BOOL, float *: PW_REAL, double *: PW_REAL, \
             signed char *: PW_SIGNED, short *: PW_SIGNED, int *: PW_SIGNED, long *: PW_SIGNED, \
             long long *: PW_SIGNED, unsigned char *: PW_UNSIGNED, unsigned short *: PW_UNSIGNED, \
             unsigned *: PW_UNSIGNED, unsigned long *: PW_UNSIGNED, unsigned long long *: PW_UNSIGNED, \
             const char **: PW_TEXT, const pw_distribution **: PW_DISTRIBUTION)

#else
}
#include "peekwarp_cxx.h"
#endif

#endif
