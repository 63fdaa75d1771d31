/* One of two nodes: `node RANK udp|kernel|card [abort]`. With no arguments, it prints the errors of bad calls. */
#include <peekwarp_driver.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define EXPECT(truth) ((truth) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, pw_last_error()), _Exit(1)))
#define WAIT_FOR(status) \
    for (time_t deadline = time(NULL) + 30, got = 0; !got; EXPECT(got >= 0 && time(NULL) < deadline)) got = (status)

enum { GO = 3, LARGE = 4, EVENT = PW_TIMESTAMPED(3), LARGE_SIZE = 100000 };

struct event {
    double timestamp;
    uint32_t target, number;
};

static void send_event(pw_node *node, struct event event) { EXPECT(pw_send_message(node, EVENT, 1, &event, sizeof event) == 0); }

static void sender(pw_node *node) {
    static char large[LARGE_SIZE] = {[LARGE_SIZE - 1] = 'z'};
    const void *message;
    WAIT_FOR(pw_receive_message(node, GO, &message, NULL, NULL));
    send_event(node, (struct event){6, 7, 0}); /* later */
    send_event(node, (struct event){3, 8, 1}); /* for another object */
    EXPECT(pw_send_message(node, LARGE, 1, large, sizeof large) == 0);
    WAIT_FOR(pw_receive_message(node, GO, &message, NULL, NULL));
    send_event(node, (struct event){3, 7, 2});
}

static void receiver(pw_node *node) {
    const void *message;
    size_t size;
    uint32_t from = 9;
    EXPECT(pw_start_checking(node, 5, 7) == 0 && pw_send_message(node, GO, 0, NULL, 0) == 0);
    WAIT_FOR(pw_receive_message(node, LARGE, &message, &size, &from));
    EXPECT(size == LARGE_SIZE && from == 0 && ((const char *)message)[LARGE_SIZE - 1] == 'z');
    EXPECT(pw_check_causality_inconsistency(node) == 0 && pw_send_message(node, GO, 0, NULL, 0) == 0);
    WAIT_FOR(pw_check_causality_inconsistency(node));
    EXPECT(pw_stop_checking(node) == 0);
    for (uint32_t number = 0; number < 3; number++) {
        WAIT_FOR(pw_receive_message(node, EVENT, &message, &size, NULL));
        EXPECT(size == sizeof(struct event) && ((const struct event *)message)->number == number);
    }
    EXPECT(pw_start_checking(node, 1, 7) == 0 && pw_check_causality_inconsistency(node) == 0);
    EXPECT(pw_receive_message(node, EVENT, &message, NULL, NULL) == 0);
}

static void refused(int status) {
    EXPECT(status == -1);
    puts(pw_last_error());
}

static void bad_calls(void) {
    pw_node *node;
    EXPECT(*pw_last_error() == 0);
    refused(pw_join(NULL, &node));
    refused(pw_join(&PW_LINK(.rank = 0), &node));
    refused(pw_join(&PW_LINK(.peers = "peers"), &node));
    refused(pw_join(&PW_LINK(.peers = "missing", .key_file = "key"), &node));
    refused(pw_join(&PW_LINK(.peers = "peers", .patience = -1), &node));
    refused(pw_join_loopback(0, PW_PEEK_THREAD, &node));
    refused(pw_join_loopback(1, 9, &node));
    refused(pw_check_causality_inconsistency(NULL));
    refused(pw_leave(NULL));
    EXPECT(pw_join_loopback(1, PW_PEEK_THREAD, &node) == 0);
    refused(pw_send_message(node, GO, 1, NULL, 0));
    refused(pw_send_message(node, 512, 0, NULL, 0));
    refused(pw_send_message(node, GO, 0, NULL, 1));
    refused(pw_send_message(node, GO, 0, "", (size_t)-1));
    refused(pw_send_message(node, EVENT, 0, "short", 5));
    refused(pw_receive_message(node, GO, NULL, NULL, NULL));
    refused(pw_start_checking(node, NAN, 0));
    EXPECT(pw_leave(node) == 0);
}

int main(int argc, char **argv) {
    if (argc < 3) {
        return bad_calls(), 0;
    }
    const uint32_t rank = (uint32_t)atoi(argv[1]);
    const pw_link udp = PW_LINK(.rank = rank, .peek = strcmp(argv[2], "kernel") ? PW_PEEK_THREAD : PW_PEEK_KERNEL,
                                .patience = 30, .peers = "peers", .key_file = "key");
    const pw_link card = PW_LINK(.rank = rank, .patience = 30, .routes = "routes",
                                 .device = rank ? "0000:02:00.0" : "0000:01:00.0", .sysfs = "sys");
    pw_node *node;
    EXPECT(pw_join(strcmp(argv[2], "card") ? &udp : &card, &node) == 0);
    EXPECT(pw_rank(node) == rank && pw_nodes(node) == 2);
    if (argc > 3 && rank == 0) {
        return pw_abort(node, "out of beds");
    }
    (rank ? receiver : sender)(node);
    EXPECT(pw_leave(node) == 0);
    return 0;
}
