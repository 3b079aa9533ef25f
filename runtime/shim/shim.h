// The preload shim: what its hooks share.
//
// A hook forwards to the next definition of its function, and tells the daemon what it must know.
// Until a process has allocated a little, it has no agent and the hooks only count.
#ifndef UPAGER_RUNTIME_SHIM_H
#define UPAGER_RUNTIME_SHIM_H

#include <errno.h>
#include <limits.h>
#include <signal.h>

#include "runtime/common/protections.h"
#include "runtime/shim/next.h"

#define INTERPOSE __attribute__((visibility("default")))

struct shim {
    struct anchor *anchor; // NULL while the shim is not in force.
    struct protections *protections;
    struct job_terms terms;
    bool had_agent;        // This process, or one that it was forked from.
    _Atomic bool filtered; // It may have a seccomp filter, which can kill it for a call of ours.
    uint64_t network;
    uint64_t first_break;
    const char *path;
    char job[WIRE_NAME_BYTES];
    char job_setting[2 * WIRE_NAME_BYTES]; // "UPAGER_JOB=..."
};

extern struct shim shim;

// Puts the shim in force for the job that the variable's value names. Acts only the first time.
void shim_join(const char *job);
bool shim_is_in_pager(void);

// Other libraries' constructors run before the shim's. A hook that sees one of them do something
// that matters starts the shim early. Returns whether it is in force.
bool shim_start_early(void);

// Turns a bare system call's result into libc's.
static inline long shim_result(long result)
{
    if (!kernel_failed(result))
        return result;
    errno = (int)-result;
    return -1;
}

static inline void *shim_address(long result)
{
    return kernel_pointer((uint64_t)shim_result(result));
}

// Says why, and ends the process with 125.
_Noreturn void shim_fail(const char *sentence);
// Has the statistics written, and waits for that.
void shim_finish(void);

// Starts the agent if need be. Returns the answer or a negative errno, and leaves errno alone.
int64_t shim_ask(enum wire_kind kind, struct range range, int64_t value);
// Starts an agent if it can, and says nothing if not: a process that grows tries again, and then
// says why. The caller holds the mailbox lock.
void shim_offer_agent(void);
// Shuts the gate, if the job has one, before the process does what would make that impossible.
void shim_shut_gate(void);
// Ends the agent of a process that is about to exit.
void shim_end_agent(void);
// Whether the caller is the process that the anchor belongs to, and not a child that borrows its
// memory, as after vfork.
bool shim_is_own_process(void);
#define SHIM_UNPAGED_ENDING "; its memory counts against the limit but stays resident"
// Has the user told, once for the whole job.
void shim_warn(const char *const *pieces);

static inline bool shim_is_paging(void)
{
    const struct agent *const agent = shim.anchor ? shim.anchor->agent : NULL;
    return agent && agent->channel->paging;
}

// What a process may allocate before it gets an agent.
static inline uint64_t shim_first_allowance_bytes(void)
{
    return (uint64_t)shim.terms.first_mib << 20;
}

// Whether the daemon knows of all of `range`.
bool shim_knows(struct range range);

// Counts memory that the daemon does not know of, and waits for it once that is enough.
void shim_owe(uint64_t bytes);

// The kernel reports an unmap even when the call fails, so the daemon checks each against the
// mappings. This waits until it has. It comes before a mapping grows in place, which would make an
// unmap look as if it had failed, and after a call that did fail.
void shim_settle(void);

// These bracket a call that may place guard markers, and keep the daemon from filling over them.
// The second takes the first's result.
bool shim_begin_marking(void);
void shim_end_marking(bool begun);

// Keeps memory resident and writable until it is unmapped.
void shim_keep(const void *address, size_t bytes);

struct turn {
    uint32_t owner; // This thread, or 0 if it has gone without.
    signal_mask blocked;
};

// turns.c: these bracket a change of mappings. A remap or a fork takes a turn alone, during
// which the signals `deferred` are blocked.
void mappings_enter(void);
void mappings_leave(void);
struct turn mappings_enter_alone(signal_mask deferred);
struct turn mappings_enter_remap(void);
void mappings_leave_alone(struct turn turn);
// Makes a call that locks or seals memory, in a turn of its own.
struct call;
long mappings_restrict(const struct call *call);

// Makes a system call as its hook would.
long credentials_call(long number, const long arguments[6]);

// The mprotect tracker's needs; see protections.h. Each does nothing under another tracker.
int shim_hold(const void *address, size_t bytes);
void shim_release(int hold);
void shim_exempt(const void *address, size_t bytes);
void shim_note_protection(struct range range, bool own);

long fork_raw(long number, const long arguments[6]);
void fork_install(void);
void signals_install(void);

#endif
