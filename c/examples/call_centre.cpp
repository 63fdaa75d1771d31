// Call centres whose callers wait for an agent, and try the next centre when their patience ends.
// A centre's state has standard containers, so the model says how to copy, free, pack and unpack it.
#include <peekwarp.h>

#include <algorithm>
#include <cstring>
#include <deque>
#include <map>
#include <span>
#include <stdexcept>

namespace {

struct Parameters {
    uint32_t centres, agents;
    double transfer;
    const pw_distribution *arrivals, *service, *patience;
};

const pw_field parameters[] = {
    PW_PARAMETER(Parameters, centres, "64", "", "The number of centres"),
    PW_PARAMETER(Parameters, agents, "5", "", "The agents of each"),
    PW_PARAMETER(Parameters, transfer, "0.1", "min", "The time to reach the next centre"),
    PW_PARAMETER(Parameters, arrivals, "exponential(1)", "min", "The time between a centre's new calls"),
    PW_PARAMETER(Parameters, service, "lognormal(mean=4.5, sd=3)", "min", "The length of a call"),
    PW_PARAMETER(Parameters, patience, "exponential(5)", "min", "How long a caller waits at one centre"),
    PW_END,
};

enum class Kind : uint32_t { arrival, transferred, served, impatient };

struct Event {
    Kind kind;
    uint32_t number; // of a caller's transfers, or of its ticket
    double began;
};

struct Caller {
    double began;
    uint32_t ticket, transfers;
    pw_handle timeout;
};

struct Answer {
    double time, wait;
    uint32_t centre, transfers;
};

const pw_field answer_fields[] = {PW_FIELD(Answer, time), PW_FIELD(Answer, centre), PW_FIELD(Answer, wait),
                                  PW_FIELD(Answer, transfers), PW_END};

struct Centre {
    uint32_t busy = 0, tickets = 0;
    std::deque<Caller> queue;
    std::map<uint32_t, int64_t> answered; // by the number of transfers

    int answer(const Parameters &p, const Caller &caller, pw_context *cx) {
        const Answer record{pw_now(cx), pw_now(cx) - caller.began, pw_id(cx), caller.transfers};
        const Event served{Kind::served, 0, 0};
        busy++;
        answered[caller.transfers]++;
        // It has priority 0, so it comes before a caller's patience that ends at the same time.
        return pw_send(cx, pw_id(cx), pw_draw(cx, p.service), &served, sizeof served) ||
               pw_retract(cx, &caller.timeout) || pw_histogram(cx, "wait", record.wait) ||
               pw_emit(cx, "answers", answer_fields, &record);
    }

    int admit(const Parameters &p, double began, uint32_t transfers, pw_context *cx) {
        const Caller caller{began, tickets++, transfers, {}};
        if (busy < p.agents) {
            return answer(p, caller, cx);
        }
        const Event impatient{Kind::impatient, caller.ticket, 0};
        return pw_send_with(cx, pw_id(cx), pw_draw(cx, p.patience), &impatient, sizeof impatient, 1,
                            &queue.emplace_back(caller).timeout);
    }

    int serve_next(const Parameters &p, pw_context *cx) {
        busy--;
        if (queue.empty()) {
            return 0;
        }
        const Caller caller = queue.front();
        queue.pop_front();
        return answer(p, caller, cx);
    }

    int transfer(const Parameters &p, uint32_t ticket, pw_context *cx) {
        const auto caller = std::find_if(queue.begin(), queue.end(), [=](auto &one) { return one.ticket == ticket; });
        if (caller == queue.end()) {
            throw std::logic_error("a caller who was answered has lost patience");
        }
        const Event transferred{Kind::transferred, caller->transfers + 1, caller->began};
        queue.erase(caller);
        return pw_count(cx, "transfers", 1) ||
               pw_send(cx, (pw_id(cx) + 1) % p.centres, p.transfer, &transferred, sizeof transferred);
    }
};

// It starts as zeros.
struct State {
    Centre *centre;
};

Centre *&centre_of(void *state) { return static_cast<State *>(state)->centre; }
const Centre &centre_of(const void *state) { return *static_cast<const State *>(state)->centre; }

int next_arrival(const Parameters &p, pw_context *cx) {
    const Event arrival{Kind::arrival, 0, 0};
    return pw_send(cx, pw_id(cx), pw_draw(cx, p.arrivals), &arrival, sizeof arrival);
}

int prepare(void *given, pw_setup *setup) { return pw_set_objects(setup, static_cast<Parameters *>(given)->centres); }

int init(const void *given, void *state, pw_context *cx) {
    centre_of(state) = new Centre;
    return pw_count(cx, "transfers", 0) || pw_level(cx, "queue", 0) ||
           next_arrival(*static_cast<const Parameters *>(given), cx);
}

int dispatch(const Parameters &p, Centre &centre, const Event &event, pw_context *cx) {
    switch (event.kind) {
    case Kind::arrival:
        return next_arrival(p, cx) || centre.admit(p, pw_now(cx), 0, cx);
    case Kind::transferred:
        return centre.admit(p, event.began, event.number, cx);
    case Kind::served:
        return centre.serve_next(p, cx);
    case Kind::impatient:
        return centre.transfer(p, event.number, cx);
    }
    return pw_fail("no such event");
}

int handle(const void *given, void *state, const void *event, size_t /*size*/, pw_context *cx) {
    Centre &centre = *centre_of(state);
    return dispatch(*static_cast<const Parameters *>(given), centre, *static_cast<const Event *>(event), cx) ||
           pw_level(cx, "queue", static_cast<double>(centre.queue.size()));
}

void results(const void *given, const void *const *states, pw_results *out) {
    int64_t first_try = 0, all = 0;
    for (const void *state : std::span(states, static_cast<const Parameters *>(given)->centres)) {
        for (const auto &[transfers, calls] : centre_of(state).answered) {
            first_try += transfers == 0 ? calls : 0;
            all += calls;
        }
    }
    pw_put_integer(out, "answered", all);
    pw_put_number(out, "share_at_first_try", static_cast<double>(first_try) / static_cast<double>(all));
}

int copy(void *state, const void *original) {
    centre_of(state) = new Centre(centre_of(original));
    return 0;
}

void destroy(void *state) { delete centre_of(state); }

template <class... Plain> int put(pw_packer *out, const Plain &...values) {
    return (... || (pw_pack(out, &values, sizeof values) != 0));
}

int pack(const void *state, pw_packer *out) {
    const Centre &centre = centre_of(state);
    int status = put(out, centre.busy, centre.tickets, centre.queue.size());
    for (const Caller &caller : centre.queue) {
        status |= put(out, caller);
    }
    for (const auto &[transfers, calls] : centre.answered) {
        status |= put(out, transfers, calls);
    }
    return status;
}

template <class Plain> Plain take(std::span<const std::byte> &rest) {
    Plain value;
    if (rest.size() < sizeof value) {
        throw std::length_error("the state is cut short");
    }
    std::memcpy(&value, rest.data(), sizeof value);
    rest = rest.subspan(sizeof value);
    return value;
}

int unpack(void *state, const void *bytes, size_t size) {
    std::span rest(static_cast<const std::byte *>(bytes), size);
    Centre &centre = *(centre_of(state) = new Centre);
    centre.busy = take<uint32_t>(rest);
    centre.tickets = take<uint32_t>(rest);
    for (auto waiting = take<size_t>(rest); waiting > 0; waiting--) {
        centre.queue.push_back(take<Caller>(rest));
    }
    while (!rest.empty()) {
        const auto transfers = take<uint32_t>(rest);
        centre.answered[transfers] = take<int64_t>(rest);
    }
    return 0;
}

} // namespace

int main(int argc, char **argv) {
    const pw_model model =
        PW_MODEL(.name = "call_centre", .state_size = sizeof(State), .init = init, .handle = handle,
                 .results = results, .about = "Call centres that pass impatient callers on", .end = 10000,
                 .parameters = parameters, .parameters_size = sizeof(Parameters), .prepare = prepare, .copy = copy,
                 .free = destroy, .pack = pack, .unpack = unpack, .small_events = true);
    return pw_main(argc, argv, &model);
}
