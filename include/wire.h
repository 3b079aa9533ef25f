// The messages that cross a daemon's socket. Both ends come from one build, so this is no public
// interface; a peer of another version is refused.
//
// The socket is SOCK_SEQPACKET. Every packet starts with a struct wire_message; a few kinds carry
// text, a structure or descriptors after it.
#ifndef UPAGER_WIRE_H
#define UPAGER_WIRE_H

#include <stdint.h>

#include "upager.h"

#define WIRE_MAGIC 0x75706701U // "upg" and the protocol's version.

// A job's socket is in the abstract namespace, so it leaves no file: "upager/PID/RANDOM", where
// PID is the process that the user started. This variable carries the name down the process tree.
#define WIRE_SOCKET_PREFIX "upager/"
#define WIRE_JOB_VARIABLE "UPAGER_JOB"

enum {
    PAGE_SHIFT = 12,
    PAGE_BYTES = 1 << PAGE_SHIFT,
    EXIT_PAGER_FAILED = 125,
    WIRE_NAME_BYTES = 64,
    WIRE_TEXT_BYTES = 512,
    WIRE_LATENCY_BUCKETS = 32, // Bucket i counts latencies below 2^i microseconds.
    WIRE_PROCESSES = 64,
    WIRE_MAP_CELLS = 4096,
};

enum wire_kind {
    WIRE_REPLY = 1, // `value` is the result, or a negative errno followed by a sentence.

    // From the job's owner, or root.
    WIRE_STATUS,    // The reply carries a struct wire_status.
    WIRE_SET_LIMIT, // `value` is the new limit in bytes.
    WIRE_MEMBER,    // Is process `value` part of this job? The reply is 0 or 1.

    // Between the daemon and the process that started the job.
    WIRE_WARNING,   // A sentence for the user. Any process of the job may send one, too.
    WIRE_FAILURE,   // A sentence; the job is being ended.
    WIRE_FINISH,    // The command has exited. The reply carries a struct wire_status.
    WIRE_GOODBYE,   // Every process has exited.
    WIRE_SET_SHARE, // From a shared daemon: the job may use `value` bytes of its limit.

    // From an agent; see channel.h.
    WIRE_HELLO,   // `address` is the agent's block. The reply is an enum wire_welcome.
    WIRE_DEVICE,  // The reply carries /dev/userfaultfd.
    WIRE_ATTACH,  // Carries a fresh userfaultfd, unless the daemon has one. Reply: the channel.
    WIRE_ORDER,   // Either way: the order's state has changed.
    WIRE_GROWN,   // The process has allocated its allowance.
    WIRE_FORKING, // The process is about to fork.
    WIRE_KEEP,    // The kernel will touch this range without waiting: keep it resident.
    WIRE_TOUCH,   // A protection fault at `address`; `value` is 1 for a write.
    WIRE_RETIRE,  // To the agent: it is the last thread; exit with `value`.

    // From libupager, on the range `address`, `bytes`.
    WIRE_REGION,
    WIRE_PIN,
    WIRE_UNPIN,
    WIRE_PREFETCH,
    WIRE_EVICT,
    WIRE_DISCARD, // Asks only whether the range may be discarded.
    WIRE_PAGE,    // The reply carries a struct upager_page.

    WIRE_KIND_END,
};

enum wire_welcome { WIRE_WELCOME_NEW, WIRE_WELCOME_KNOWN };

struct wire_message {
    uint32_t magic;
    uint32_t kind;
    uint64_t address;
    uint64_t bytes;
    int64_t value;
};

struct wire_process {
    int32_t pid;
    uint32_t has_agent;
    uint64_t resident_bytes; // Anonymous and shared memory, by the kernel's count.
    uint64_t evicted_bytes;
    uint64_t faults;
    char name[16];
};

// A cell of the frame map is the commonest class (2R + M) of its frames, or this.
enum { WIRE_CELL_EMPTY = 4 };

// A snapshot of a job. Strings end with a NUL; names and the command are the user's own bytes.
struct wire_status {
    struct upager_stats stats;
    uint64_t latency_counts[WIRE_LATENCY_BUCKETS];
    uint64_t frames_by_class[4];
    int32_t pid; // The process that the user started.
    uint32_t uid;
    char policy[WIRE_NAME_BYTES];
    char tracker[WIRE_NAME_BYTES];
    char command[WIRE_TEXT_BYTES];
    uint32_t process_count; // All of them; `processes` holds the largest.
    uint32_t cell_count;
    // The cells that the hands point at, or -1 where the policy has no such hand.
    int32_t evicting_cell;
    int32_t clearing_cell;
    int32_t cleaning_cell;
    struct wire_process processes[WIRE_PROCESSES];
    uint8_t cells[WIRE_MAP_CELLS];
};

#endif
