// A small model with the defect that DEFECT names. With none, its results are the order of its events.
#include <peekwarp.h>

#include <cstdlib>
#include <cstring>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

bool has(const char *defect) {
    const char *wanted = std::getenv("DEFECT");
    return wanted && std::strcmp(wanted, defect) == 0;
}

void maybe_throw(const char *function) {
    if (has(function)) {
        throw std::runtime_error("on purpose");
    }
}

struct State {
    char order[8];
    const void *pointer;
    uint32_t random, count;
};

struct Event {
    char letter;
    const void *pointer;
};

int send(pw_context *cx, double delay, char letter, uint32_t priority, pw_handle *handle = nullptr) {
    Event event;
    std::memset(&event, 0, sizeof event);
    event.letter = letter;
    event.pointer = has("event_pointer") ? "text" : nullptr;
    return pw_send_with(cx, 0, delay, &event, sizeof event, priority, handle);
}

int init(const void *, void *bytes, pw_context *cx) {
    maybe_throw("init");
    static_cast<State *>(bytes)->pointer = has("heap_pointer") ? new int(0) : nullptr;
    if (has("largest_event") || has("larger_event")) {
        const std::vector<char> event(PW_MAX_EVENT + has("larger_event"), 'L');
        return pw_send(cx, 0, 1, event.data(), event.size());
    }
    if (has("not_small")) {
        const char event[PW_SMALL_EVENT + 1] = {};
        return pw_send(cx, 0, 1, event, PW_SMALL_EVENT) || pw_send(cx, 0, 1, event, sizeof event);
    }
    pw_handle handle{};
    return pw_retract(cx, &handle) || send(cx, 1, 'c', 2) || send(cx, 1, 'x', 0, &handle) || send(cx, 1, 'b', 1) ||
           send(cx, 2, 'd', 0) || send(cx, 1, 'a', 0) || pw_retract(cx, &handle) || pw_retract(cx, &handle);
}

int handle(const void *, void *bytes, const void *event, size_t, pw_context *cx) {
    static const int constant = 0;
    State &state = *static_cast<State *>(bytes);
    const char letter = static_cast<const Event *>(event)->letter;
    state.order[std::strlen(state.order)] = letter;
    state.random = pw_below(cx, 1000) + 1;
    // After the first event, the two numbers side by side are an address.
    if (has("like_a_pointer") && state.count++ > 0) {
        const void *address = &constant;
        std::memcpy(&state.random, &address, sizeof address);
    }
    if (letter == 'c' && (has("late_pointer") || has("static_pointer"))) {
        state.pointer = has("late_pointer") ? new int(0) : &constant;
    }
    return 0;
}

// Its event is all padding. The sanitizer would move that to another stack.
[[gnu::no_sanitize_address]] int send_padding(const void *, void *, const void *, size_t, pw_context *cx) {
    char event[512];
    asm volatile("" : "=m"(event));
    return pw_send(cx, 0, 1, event, sizeof event);
}

void results(const void *, const void *const *states, pw_results *out) {
    maybe_throw("results");
    pw_put_text(out, "order", static_cast<const State *>(states[0])->order);
    if (has("twice")) pw_put_integer(out, "order", 1);
    if (has("null_key")) pw_put_number(out, nullptr, 1);
    if (has("null_text")) pw_put_text(out, "text", nullptr);
    if (has("null_results")) pw_put_integer(nullptr, "key", 1);
    if (has("bad_json")) pw_put_json(out, "list", "[1,");
}

int finish(const void *, const void *, pw_context *) { return maybe_throw("finish"), 0; }
int prepare(void *, pw_setup *setup) { return maybe_throw("prepare"), has("null_path") && pw_read(setup, nullptr, nullptr, nullptr); }
void release(void *) { maybe_throw("release"); }
int copy(void *state, const void *original) { return maybe_throw("copy"), std::memcpy(state, original, sizeof(State)), 0; }
void destroy(void *) { maybe_throw("free"); }
int pack(const void *state, pw_packer *out) { return maybe_throw("pack"), pw_pack(out, has("null_piece") ? nullptr : state, sizeof(State)); }
int unpack(void *state, const void *bytes, size_t size) { return maybe_throw("unpack"), std::memcpy(state, bytes, size), 0; }

struct Parameters {
    int size;
};

} // namespace

int main(int argc, char **argv) {
    pw_field parameters[] = {PW_PARAMETER(Parameters, size, has("bad_default") ? "many" : "1", "", ""), PW_END, PW_END};
    pw_model model = PW_MODEL(.name = "defects", .objects = 1, .state_size = sizeof(State), .init = init, .handle = handle,
                              .results = results, .finish = finish, .parameters = parameters,
                              .parameters_size = sizeof(Parameters), .prepare = prepare, .release = release);
    if (has("copy") || has("free") || has("pack") || has("unpack") || has("null_piece")) {
        model.copy = copy, model.free = destroy, model.pack = pack, model.unpack = unpack;
    }
    if (has("padding")) model.handle = send_padding;
    if (has("small") || has("not_small")) model.small_events = true;
    if (has("no_name")) model.name = nullptr;
    if (has("no_init")) model.init = nullptr;
    if (has("no_handle")) model.handle = nullptr;
    if (has("no_objects")) model.objects = 0;
    if (has("no_size")) model.struct_size = 0;
    if (has("huge_state")) model.state_size = SIZE_MAX;
    if (has("only_copy")) model.copy = copy;
    if (has("negative_end")) model.end = -1;
    if (has("short_parameters")) model.parameters_size = 2;
    if (has("same_parameter")) parameters[1] = parameters[0];
    if (has("bad_type")) parameters[0].size = 3;
    if (has("earlier")) model.struct_size = offsetof(pw_model, finish), model.end = -1;
    if (has("later") || has("later_and_set")) {
        struct {
            pw_model model;
            size_t more;
        } later{model, has("later_and_set")};
        later.model.struct_size = sizeof later;
        return (pw_main)(argc, argv, &later.model);
    }
    if (has("again")) pw_main(argc, argv, &model);
    return pw_main(has("no_argc") ? 0 : argc, has("no_argv") ? nullptr : argv, has("no_model") ? nullptr : &model);
}
