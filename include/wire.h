// The messages that cross a daemon's socket. Both ends come from one build, so this is no public
// interface; a peer of another version is refused.
//
// The socket is SOCK_SEQPACKET. Every packet starts with a struct wire_message; a few kinds carry
// text, a structure or descriptors after it.
#ifndef UPAGER_WIRE_H
#define UPAGER_WIRE_H

#include <stdint.h>

#include "upager.h"

#define WIRE_MAGIC 0x75706703U // "upg" and the protocol's version.

// A job's socket is in the abstract namespace, so it leaves no file: "upager/PID/HEX". PID is the
// process that the user started. HEX is eight random digits and eight that name the daemon's
// network namespace, where a refused connection means that it is dead. The variable carries the
// name down.
#define WIRE_SOCKET_PREFIX "upager/"
#define WIRE_JOB_VARIABLE "UPAGER_JOB"

// How the pager gets into a process; see docs/mechanisms.md.
enum mechanism { MECHANISM_AUTO, MECHANISM_KERNEL, MECHANISM_USER, MECHANISM_PROTECT };

static inline const char *mechanism_name(uint32_t mechanism)
{
    static const char *const names[] = {"auto", "kernel", "user", "protect"};
    return names[mechanism <= MECHANISM_PROTECT ? mechanism : MECHANISM_AUTO];
}

// What the runtime must know before it has an agent. It follows the name: a comma, and a digit
// each.
struct job_terms {
    uint8_t mechanism;
    bool protects;     // The tracker uses protection faults.
    bool gated;        // System calls must pass the gate before anything is paged.
    uint8_t first_mib; // What a process may allocate before it gets an agent.
};

#define WIRE_JOB_TERMS ",%d%d%d%d"

// Returns false if `job`, the variable's value, does not end with terms.
static inline bool job_terms_read(const char *job, struct job_terms *terms)
{
    while (*job && *job++ != ',')
        continue;
    uint8_t digits[4];
    for (size_t i = 0; i < sizeof digits; i++) {
        if (job[i] < '0' || job[i] > '9')
            return false;
        digits[i] = (uint8_t)(job[i] - '0');
    }
    *terms = (struct job_terms){digits[0], digits[1], digits[2], digits[3]};
    return job[sizeof digits] == '\0';
}

// Makes a process's shim call the daemon. It is ignored by default, and may come unasked anyway.
#define WIRE_SUMMONS SIGURG

// The agent's name leaves "upager" out. If `pkill upager` ended the agent along with the daemon,
// nothing would hold the program's userfaultfd open, and its evicted pages would read as zeros.
#define AGENT_NAME "paging-agent"

#define WIRE_DAEMON_DIED \
    "the pager was killed, and the evicted pages with it, so the job has been ended"

enum {
    PAGE_SHIFT = 12,
    PAGE_BYTES = 1 << PAGE_SHIFT,
    EXIT_PAGER_FAILED = 125,
    WIRE_NAME_BYTES = 64,
    WIRE_REASON_BYTES = 80,
    WIRE_PATH_BYTES = 108,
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
    WIRE_READY,     // The daemon is serving. It carries the value for WIRE_JOB_VARIABLE.
    WIRE_WARNING,   // A sentence for the user. Any process of the job may send one, too.
    WIRE_FAILURE,   // A sentence; the job is being ended. A WIRE_FINISH with its status may precede
                    // it.
    WIRE_FINISH,    // The command has exited. The reply carries a struct wire_status.
    WIRE_GOODBYE,   // Every process has exited.
    WIRE_SUBMIT,    // To a shared daemon; see pager/broker/submission.h.
    WIRE_SET_SHARE, // From a shared daemon: the job may use `value` bytes. No reply.

    // From any process of the job, which wants to read or write the range `address`, `bytes` of
    // process `value`. The reply is 1 if its pages are on their way in, and 0 if they are not
    // paged.
    WIRE_VISIT_TO_READ,
    WIRE_VISIT_TO_WRITE,

    // From an agent; see channel.h.
    WIRE_HELLO,  // `value` is the cookie in its anchor, or 0. The reply is a set of wire_welcome.
    WIRE_DEVICE, // The reply carries /dev/userfaultfd.
    // Carries a struct wire_attachment and the descriptors that it lists. The reply is the cookie,
    // and carries a struct wire_attachment that lists what the agent is given.
    WIRE_ATTACH,
    WIRE_ORDER, // An order is done, or a thread has posted a report. No reply.

    // Passed on by an agent, on the range `address`, `bytes`, and answered in the channel.
    WIRE_GROWN,   // The process has allocated its allowance.
    WIRE_FORKING, // The process is about to fork.
    WIRE_KEEP,    // The kernel will touch this range without waiting; `value` is a wire_keeping.
    WIRE_TOUCH,   // A protection fault; `value` is 1 for a write. The answer is the protection.
    WIRE_SETTLE,  // Answered once the daemon knows which of the unmaps so far took effect.
    WIRE_REGION,  // This and the rest come from libupager.
    WIRE_PIN,
    WIRE_UNPIN,
    WIRE_PREFETCH,
    WIRE_EVICT,
    WIRE_DISCARD, // Asks only whether the range may be discarded.
    WIRE_PAGE,
    WIRE_COUNTERS,

    WIRE_KIND_END,
};

enum wire_welcome {
    WIRE_WANTS_USERFAULTFD = 1,
    WIRE_WANTS_MOVES = 2, // Pages are to be taken out with UFFDIO_MOVE, and not copied out.
    WIRE_IS_BLIND = 4,    // The process is not dumpable, and the daemon has no right to look at it.
    WIRE_WANTS_STACKS = 8, // See tracing.h.
};

// Nothing reports the unmapping of memory that is not adopted, so a wish to keep it can go stale.
enum wire_keeping { WIRE_KEEP_IF_ADOPTED, WIRE_KEEP_ALWAYS };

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
    uint32_t limit_changed; // Not 0 once `upager limit` has been used.
    uint32_t mechanism;
    char mechanism_reason[WIRE_REASON_BYTES];
    char policy[WIRE_NAME_BYTES];
    char tracker[WIRE_NAME_BYTES];
    char command[WIRE_TEXT_BYTES];
    char shared_socket[WIRE_PATH_BYTES]; // The shared daemon that serves the job, or empty.
    uint32_t process_count;              // All of them; `processes` holds the largest.
    uint32_t cell_count;
    // The cells that the hands point at, or -1 where the policy has no such hand.
    int32_t evicting_cell;
    int32_t clearing_cell;
    int32_t cleaning_cell;
    struct wire_process processes[WIRE_PROCESSES];
    uint8_t cells[WIRE_MAP_CELLS];
};

#endif
