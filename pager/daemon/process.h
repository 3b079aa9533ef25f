// One process of the job, as /proc shows it.
#ifndef UPAGER_DAEMON_PROCESS_H
#define UPAGER_DAEMON_PROCESS_H

#include <time.h>

#include "pager/os/proc.h"

struct process {
    struct process *next;
    pid_t pid;
    int directory;
    int pidfd; // For the guardian.
    struct proc_status status;
    bool main_thread_gone;
    bool borrows_memory; // From its parent, as after vfork.
    bool nested;         // Part of another upager, which pages it.
    timer_t timer;
    bool has_timer;

    uint64_t unpaged_bytes;           // Anonymous and resident, outside the engine's frames.
    uint64_t explained_bytes;         // How much of that the last thorough survey left.
    uint64_t surveyed_bytes;          // And the last survey of any kind.
    uint64_t surveyed_writable_bytes; // 0 if a survey is due.
    uint64_t survey_allowed_us;
    uint64_t rescan_allowed_us;
    uint64_t rescanned_us;
    uint64_t abandoned_bytes; // The space's count at the last thorough survey.
    uint64_t rescanned_bytes; // What set that survey off.
    unsigned futile_rescans;
    uint64_t faults;
    uint64_t summoned_us;
    unsigned summons;
    bool warned;
};

// The process that `pid` speaks for: its parent if it is an agent, or else itself. A negative
// errno if there is no memory or descriptor to find out with.
pid_t process_behind(pid_t pid);

// An agent is no process of the job's, and counts as gone. Returns 0, -ESRCH if it is gone, or
// another negative errno.
int process_open(pid_t pid, struct process **process);
void process_close(struct process *process);

// Reads its status again. Returns as process_open does.
int process_refresh(struct process *process);
// The same, if it is large. False if most of its memory has gone since, as by exit or exec.
bool process_recheck(struct process *process);

// Its anonymous and shared memory, and its proportional share of that.
uint64_t process_resident_bytes(const struct process *process);
uint64_t process_share_bytes(const struct process *process);

// Asks for `signal_number` here as soon as the process has used the processor. False if it cannot.
bool process_set_alarm(struct process *process, int signal_number);

// Makes the shim call in, by a signal to each thread that is running, since a sleeping one's system
// call would be interrupted. With `waits_for_pages`, a lone thread gets it in any state. Returns
// whether one was sent.
bool process_summon(const struct process *process, bool waits_for_pages);
bool process_can_be_summoned(const struct process *process);

#endif
