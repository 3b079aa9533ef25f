// The agent shares the program's address space. It runs the daemon's orders there, and passes on
// the requests of the program's threads.
//
// A region's agent is a thread. A job's is a child process, so that the program, which has not
// asked for it, finds no extra thread, and its later limits and filters do not reach the agent.
//
// Either is made by a bare clone, so libc does not know of it. It has no thread-local storage,
// takes no lock of the program's, touches no paged memory, and has a table of descriptors of its
// own. All that it runs is built without sanitizers and calls nothing in libc.
#ifndef UPAGER_RUNTIME_AGENT_H
#define UPAGER_RUNTIME_AGENT_H

#include <sys/types.h>

#include "runtime/common/anchor.h"
#include "runtime/common/copier.h"
#include "runtime/common/privilege.h"

struct agent_config {
    const char *job;  // The socket to connect to, or NULL.
    uint64_t network; // The daemon's own network namespace; see packet_network.
    int link_fd;      // Or else this connection; the caller keeps its own copy.
    enum mechanism mechanism;
    bool user_mode_only;             // The kind of userfaultfd to ask for.
    struct protections *protections; // NULL unless the tracker uses protection faults.
};

enum {
    STAGING_BYTES = ORDER_PAGES * PAGE_BYTES,
    AGENT_STACK_END = 64 << 10, // From the start of the block.
    AGENT_DESCRIPTORS = 8,      // The fewest that it can enrol with.
    // Whoever outlives a daemon ends its job at once. Each wait looks only in case nobody does.
    AGENT_CHECK_MS = 500,
    VERDICT_CHECK_MS = 20,
};

// Has a job's agent see whether it is still needed. It finishes its order before it ends.
#define AGENT_EXIT_SIGNAL SIGUSR1

// Why an agent cannot start in a process whose children go to another pid namespace.
#define AGENT_FOREIGN_NAMESPACE EXDEV
// And in one whose gate cannot be shut: it has a thread, or a ring, from before.
#define AGENT_UNKNOWN_THREAD EUSERS
#define AGENT_HAS_RING EINPROGRESS

// It lies at the start of its block, which a forked child does not inherit.
struct agent {
    struct anchor *anchor;
    struct agent_config config;
    struct channel *channel; // Always mapped, and all zeros before the first start.
    uint8_t *staging;        // Two areas: for plain memory, and for memory that is executable too.
    pid_t pid;               // The program's.
    _Atomic uint32_t tid;    // Its own. The kernel clears it when the agent is gone.
    pid_t child;             // The same, until the program has reaped it.
    pid_t tracer;            // The daemon, if it samples stacks; or 0.
    _Atomic uint32_t started;
    int start_result;
    int socket;
    int uffd;
    int memory_fd;
    int pagemap;
    int ksm_scans; // See intact.h.
    uint32_t unshared_serial;
    struct copier copier;
    bool staging_used;
    bool staging_executable;
    bool moves_pages;
    bool can_see_exec;
    bool frozen; // It holds the layout lock.
    _Atomic bool stopping;
    _Atomic bool has_report; // The daemon is to be woken for it.
    _Atomic bool has_request;
    struct wire_message request;
    _Atomic uint32_t following; // It has yet to take on `privilege`.
    struct privilege privilege;
};

// The caller holds the anchor's mailbox lock for the next five.

// Gives the anchor an agent that is not running, unless it has one. Returns 0 or a negative errno.
int agent_create(struct anchor *anchor);
// Starts the anchor's agent unless it is running. Returns 0 or a negative errno.
int agent_start(struct anchor *anchor, const struct agent_config *config);
// Returns once the agent has gone. The pages stay served.
void agent_stop(struct agent *agent);
// Has a job's agent give up what the program has. One that cannot do so stops.
void agent_follow(struct agent *agent, const struct privilege *privilege);
// Returns the daemon's answer, or -ESRCH if the agent has gone.
int64_t agent_ask(struct agent *agent, enum wire_kind kind, struct range range, int64_t value);

// Why agent_start has failed with `problem` and what to do about it, as a phrase; or NULL.
const char *agent_obstacle(int problem);

// Ends the calling process with 125, for a daemon that has gone. With `speak`, says so first.
_Noreturn void agent_end_process(bool speak);

// A thread of the program waits for the daemon with its signals blocked. So it must look for itself
// whether the job has failed, and sooner than the agent would resort to SIGKILL.
static inline void agent_heed_verdict(const struct agent *agent)
{
    if (agent->channel->verdict == VERDICT_FAILED)
        runtime_fail("", 0);
}

// Frees a stopped agent. Accepts NULL.
void agent_destroy(struct agent *agent);

// The lowest part of `within` that the daemon knows of; empty if there is none.
struct range agent_known_part(const struct agent *agent, struct range within);

// For the agent's own files.
// Starts `body` on the block's stack. Returns its id or a negative errno.
long agent_spawn(struct agent *agent, int (*body)(struct agent *agent));
int agent_enrol(struct agent *agent);
// Makes a job's agent independent of the program's session and limits.
int companion_begin(struct agent *agent);
// Asks for a signal when the program exits.
int companion_hear_of_exit(void);
// Whether the program has neither exited nor, if `thorough`, run exec.
bool companion_is_needed(const struct agent *agent, bool thorough);
// Ends the program, with 125 if it will listen, and returns once it has gone.
void companion_end_program(const struct agent *agent);
// Runs the posted order, if there is one, and returns whether it did.
bool agent_run_order(struct agent *agent);
void agent_copy_out_pages(struct agent *agent);
void agent_detach_pages(struct agent *agent);
void agent_unshare_pages(const struct agent *agent);
void agent_empty_staging(struct agent *agent);

#endif
