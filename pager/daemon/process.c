// One process of the job, as /proc shows it.
#include "pager/daemon/process.h"

#include <errno.h>
#include <linux/kcmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "kernel.h"
#include "pager/os/file.h"
#include "pager/os/memory.h"

enum { LEAST_RECHECKED_BYTES = 2 << 20 };

static int as_gone(int result)
{
    return result == -ENOENT ? -ESRCH : result;
}

struct comparison {
    pid_t pid;
    long result; // Of kcmp: 0 if the memory is the same.
};

// The first thread may have exited, and then has no memory to compare.
static void compare_memory(void *context, pid_t tid)
{
    struct comparison *const comparison = context;
    if (comparison->result != 0)
        comparison->result = kernel_call(SYS_kcmp, comparison->pid, tid, KCMP_VM);
}

// Anyone can take the name, so the kernel has to confirm that the two share their memory. A sandbox
// may refuse the question. The daemon then has no privilege to lend, and takes its user's word.
static bool is_agent(pid_t pid, const struct proc_status *status)
{
    if (strcmp(status->name, AGENT_NAME) != 0)
        return false;
    struct comparison comparison = {pid, -ESRCH};
    int parent = proc_open(status->parent);
    proc_for_each_thread(parent, compare_memory, &comparison);
    file_close(&parent);
    return comparison.result == 0 || (comparison.result < 0 && status->uid == getuid());
}

pid_t process_behind(pid_t pid)
{
    struct proc_status status;
    const int result = proc_status_of(pid, &status);
    if (proc_is_shortage(result))
        return result;
    return result == 0 && is_agent(pid, &status) ? status.parent : pid;
}

int process_open(pid_t pid, struct process **opened)
{
    struct process *const process = memory_allocate(sizeof *process);
    if (!process)
        return -ENOMEM;
    process->pid = pid;
    process->directory = proc_open(pid);
    process->pidfd = (int)kernel_call(SYS_pidfd_open, pid);
    process->borrows_memory = true;
    int result = process->directory < 0 ? process->directory : process->pidfd;
    if (result >= 0) // The directory is the older, so while it is good both name one process.
        result = process_refresh(process);
    if (result < 0)
        process_close(process);
    else
        *opened = process;
    return result == -EINVAL ? -ESRCH : as_gone(result);
}

void process_close(struct process *process)
{
    if (process->has_timer)
        timer_delete(process->timer);
    file_close(&process->directory);
    file_close(&process->pidfd);
    free(process);
}

int process_refresh(struct process *process)
{
    struct proc_status *const status = &process->status;
    const int result = proc_read_status(process->directory, status);
    if (result < 0)
        return as_gone(result);
    // The engine counts an agent's memory, even when that is no longer its parent's.
    if (!strcmp(status->name, AGENT_NAME))
        return -ESRCH;
    process->main_thread_gone = status->state == 'Z';
    if (process->main_thread_gone && status->threads <= 1)
        return -ESRCH;
    int thread = process->main_thread_gone ? proc_open_living_thread(process->directory) : -1;
    struct proc_status living;
    if (thread >= 0 && proc_read_status(thread, &living) == 0) {
        memcpy(living.name, status->name, sizeof living.name); // A thread may have another.
        *status = living;
    }
    file_close(&thread);
    if (process->borrows_memory)
        process->borrows_memory = proc_share_memory(process->pid, status->parent);
    return 0;
}

uint64_t process_resident_bytes(const struct process *process)
{
    return process->status.anonymous_bytes + process->status.shared_bytes;
}

bool process_recheck(struct process *process)
{
    const uint64_t before = process_resident_bytes(process);
    if (before < LEAST_RECHECKED_BYTES)
        return true;
    if (process_refresh(process) == -ESRCH)
        process->status.anonymous_bytes = process->status.shared_bytes = 0;
    return process_resident_bytes(process) >= before / 2;
}

uint64_t process_share_bytes(const struct process *process)
{
    uint64_t bytes = process_resident_bytes(process);
    int thread = process->main_thread_gone ? proc_open_living_thread(process->directory) : -1;
    proc_read_share(thread >= 0 ? thread : process->directory, &bytes);
    file_close(&thread);
    return bytes;
}

bool process_set_alarm(struct process *process, int signal_number)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = signal_number};
    clockid_t clock;
    if (!process->has_timer)
        process->has_timer = clock_getcpuclockid(process->pid, &clock) == 0 &&
                             timer_create(clock, &event, &process->timer) == 0;
    const struct itimerspec one_millisecond = {.it_value.tv_nsec = 1000000};
    return process->has_timer && timer_settime(process->timer, 0, &one_millisecond, NULL) == 0;
}

bool process_can_be_summoned(const struct process *process)
{
    return process->status.caught_signals >> (WIRE_SUMMONS - 1) & 1;
}

struct summoning {
    const struct process *process;
    bool in_any_state;
    bool sent;
};

static void summon_thread(void *context, pid_t tid)
{
    struct summoning *const summoning = context;
    struct proc_status status;
    if (proc_status_of(tid, &status) == 0 && (status.state == 'R' || summoning->in_any_state))
        summoning->sent |= kernel_call(SYS_tgkill, summoning->process->pid, tid, WIRE_SUMMONS) == 0;
}

bool process_summon(const struct process *process, bool waits_for_pages)
{
    struct summoning summoning = {process, waits_for_pages && process->status.threads == 1, false};
    if (process_can_be_summoned(process))
        proc_for_each_thread(process->directory, summon_thread, &summoning);
    return summoning.sent;
}
