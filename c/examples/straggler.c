/* The communication layer alone: a straggler from node 0 cuts short a long event on node 1.
 * Both are threads here. In a cluster each process would call pw_join instead. */
#include <peekwarp_driver.h>

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { STARTED = 0, EVENT = PW_TIMESTAMPED(0), OBJECT = 7, SECONDS = 10 };

struct event {
    double timestamp;
    uint32_t target;
    char text[12];
};

static int must(int status) {
    if (status < 0) {
        (void)fprintf(stderr, "error: %s\n", pw_last_error());
        _Exit(1);
    }
    return status;
}

static void give_up_after(time_t deadline) {
    if (time(NULL) > deadline) {
        (void)fputs("error: nothing came\n", stderr);
        _Exit(1);
    }
}

static const void *wait_for(pw_node *node, uint32_t type) {
    const void *message = NULL;
    for (time_t deadline = time(NULL) + SECONDS; !must(pw_receive_message(node, type, &message, NULL, NULL));) {
        give_up_after(deadline);
    }
    return message;
}

static void *send_straggler(void *node) {
    const struct event straggler = {.timestamp = 3, .target = OBJECT, .text = "too late"};
    wait_for(node, STARTED);
    must(pw_send_message(node, EVENT, 1, &straggler, sizeof straggler));
    must(pw_leave(node));
    return NULL;
}

static void run_long_event(pw_node *node) {
    must(pw_start_checking(node, 5, OBJECT));
    must(pw_send_message(node, STARTED, 0, NULL, 0));
    for (time_t deadline = time(NULL) + SECONDS; !must(pw_check_causality_inconsistency(node));) {
        give_up_after(deadline); /* The event's work goes here. */
    }
    must(pw_stop_checking(node));

    const struct event *straggler = wait_for(node, EVENT);
    printf("The event at time 5 was stopped by \"%s\", for time %g.\n", straggler->text, straggler->timestamp);
    must(pw_leave(node));
}

int main(void) {
    pw_node *nodes[2];
    pthread_t sender;
    must(pw_join_loopback(2, PW_PEEK_AUTO, nodes));
    if (pthread_create(&sender, NULL, send_straggler, nodes[0]) != 0) {
        return 1;
    }
    run_long_event(nodes[1]);
    return pthread_join(sender, NULL);
}
