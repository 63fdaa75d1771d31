/* Peekwarp's communication layer alone, for a simulator of your own: reliable messages between nodes, and a flag
 * that rises when one of them dooms the event that is running. It follows section 3.4 of Santoro and Quaglia,
 * "Software Supports for Event Preemptive Rollback in Optimistic Parallel Simulation on Myrinet Clusters" (2005).
 *
 * A function that returns an int gives -1 if it fails, and `pw_last_error` says why. Once any node has failed, every
 * send and receive does. One thread at a time may use a node. */
#ifndef PEEKWARP_DRIVER_H
#define PEEKWARP_DRIVER_H

#include <stddef.h>
#include <stdint.h>

#include "peekwarp_base.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct pw_node pw_node;

/* What peeks at the messages of a UDP link: the emulated card's thread; a filter in the Linux kernel, which needs
 * CAP_BPF; or the kernel where it may. */
enum { PW_PEEK_THREAD, PW_PEEK_KERNEL, PW_PEEK_AUTO };

/* How a node connects. Make it with PW_LINK, and give either `peers` or `routes`. */
typedef struct pw_link {
    size_t struct_size PW_ZERO_;
    uint32_t rank PW_ZERO_;
    uint32_t peek PW_ZERO_;
    /* The seconds for which a node may be silent or late, or 0 for 10. */
    double patience PW_ZERO_;
    /* An emulated card on UDP: a file with each node's HOST:PORT on a line, and one with a secret of 16 bytes or more. */
    const char *peers PW_ZERO_;
    const char *key_file PW_ZERO_;
    /* A Myrinet card: a routes file, the card's PCI address if there are several, and where sysfs is if not /sys. */
    const char *routes PW_ZERO_;
    const char *device PW_ZERO_;
    const char *sysfs PW_ZERO_;
} pw_link;

#define PW_LINK(...) PW_SIZED_(pw_link, __VA_ARGS__)

/* Starts a node, and waits until all have joined. */
PW_API int pw_join(const pw_link *link, pw_node **node);
/* Starts up to 256 nodes in this process, joined by UDP on loopback. Give each to a thread. */
PW_API int pw_join_loopback(uint32_t count, uint32_t peek, pw_node **nodes);
/* Sends what is left, waits until all nodes have called it, and frees the node, even if it fails. */
PW_API int pw_leave(pw_node *node);
/* Fails the run on every node, and frees this one. */
PW_API int pw_abort(pw_node *node, const char *reason);

PW_API uint32_t pw_rank(const pw_node *node);
PW_API uint32_t pw_nodes(const pw_node *node);

/* A message's type is from 0 to 255. The card peeks at those of a timestamped type, which begin with their
 * timestamp, a double, and their target, a uint32_t, both little-endian and with no gap. */
#define PW_TIMESTAMPED(type) (256 + (type))

/* Sends up to 64 MiB, and never waits. Messages from one node to another arrive once and in order. What the card has
 * no room for leaves during later sends and receives. */
PW_API int pw_send_message(pw_node *node, uint32_t type, uint32_t to, const void *message, size_t size);
/* Gives 1 and the next message of this type, or 0 if there is none yet. The message is aligned as `malloc` aligns, and
 * lasts until the node's next receive. `size` and `from` may be NULL. */
PW_API int pw_receive_message(pw_node *node, uint32_t type, const void **message, size_t *size, uint32_t *from);

/* Call it as an event begins. It lowers the flag, which then rises for any timestamped message to `target`, at or
 * before `clock`, that has not been received. Ties count, so confirm the flag by the message. */
PW_API int pw_start_checking(pw_node *node, double clock, uint32_t target);
/* Gives 1 if the flag is up, and else 0. It takes a few nanoseconds. */
PW_API int pw_check_causality_inconsistency(const pw_node *node);
/* Call it as the event ends or is interrupted. */
PW_API int pw_stop_checking(pw_node *node);

#ifdef __cplusplus
}
#endif

#endif
