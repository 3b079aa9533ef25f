// Ties the life of a job's agent to that of the program, which is its parent.
//
// The agent keeps the address space alive, so it has to go when the program exits or runs exec.
// The kernel tells it of an exit. After an exec the new program's shim ends it; where there is no
// shim, the agent finds out for itself within AGENT_CHECK_MS.
#include <errno.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/uio.h>

#include "runtime/common/agent.h"

enum { PAUSE_NS = 1000000, PAUSES_BEFORE_KILLING = 50 };

// The kernel also sends the signal when just the thread that started the agent exits. The program's
// next image sends it with tgkill.
static void on_exit_signal(int number, siginfo_t *signal, void *context)
{
    (void)number;
    struct agent *const agent = ((const ucontext_t *)context)->uc_stack.ss_sp;
    if (signal->si_code != SI_TKILL && companion_is_needed(agent, false))
        return;
    agent->stopping = true;
    agent->channel->doorbell++;
}

int companion_hear_of_exit(void)
{
    const long result = kernel_call(SYS_prctl, PR_SET_PDEATHSIG, AGENT_EXIT_SIGNAL);
    // The program may have gone already.
    return (int)(result < 0 ? result : kernel_signal(kernel_call(SYS_getpid), AGENT_EXIT_SIGNAL));
}

// The handler runs on the ordinary stack. The alternate one only leads it to the agent.
static int catch_exit_signal(struct agent *agent)
{
    const stack_t stack = {.ss_sp = agent, .ss_size = AGENT_STACK_END};
    const struct kernel_action action = kernel_action_of(on_exit_signal, 0, UINT64_MAX);
    const signal_mask others = ~SIGNAL_BIT(AGENT_EXIT_SIGNAL);
    long result = kernel_call(SYS_sigaltstack, &stack);
    if (result == 0)
        result = kernel_call(SYS_rt_sigaction, AGENT_EXIT_SIGNAL, &action, NULL, sizeof others);
    if (result == 0)
        result = kernel_call(SYS_rt_sigprocmask, SIG_SETMASK, &others, NULL, sizeof others);
    return result < 0 ? (int)result : companion_hear_of_exit();
}

static void raise_soft_limit(int resource)
{
    struct rlimit limit = {0};
    if (kernel_call(SYS_prlimit64, 0, resource, NULL, &limit) < 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    kernel_call(SYS_prlimit64, 0, resource, &limit);
}

// Reads the anchor's cookie as the program has it. Returns how many bytes it got.
static long read_cookie(const struct agent *agent, void *cookie)
{
    const struct iovec here = {cookie, sizeof agent->anchor->cookie};
    const struct iovec there = {agent->anchor, sizeof agent->anchor->cookie};
    return kernel_call(SYS_process_vm_readv, agent->pid, &here, 1, &there, 1);
}

int companion_begin(struct agent *agent)
{
    // The agent has inherited the program's filter, if there is one, and will get no other.
    uint64_t cookie;
    const long futexes = kernel_call(SYS_futex, &agent->started, FUTEX_WAKE, 0);
    const long parent = kernel_call(SYS_getppid);
    if (futexes < 0 || parent < 0)
        return (int)(futexes < 0 ? futexes : parent);
    const long readable = read_cookie(agent, &cookie);
    agent->can_see_exec = readable > 0 || readable == -ESRCH;

    // These four make it less in the way, but it works without them.
    kernel_call(SYS_setsid); // Signals to the program's group would stop it or kill it.
    kernel_call(SYS_chdir, "/");
    raise_soft_limit(RLIMIT_NOFILE);
    raise_soft_limit(RLIMIT_CPU);
    return catch_exit_signal(agent);
}

bool companion_is_needed(const struct agent *agent, bool thorough)
{
    if (kernel_call(SYS_getppid) != agent->pid)
        return false;
    if (!thorough || !agent->can_see_exec)
        return true;
    // A program whose first thread has exited cannot be read, but has not run exec either.
    uint64_t cookie = 0;
    const long result = read_cookie(agent, &cookie);
    return result == -ESRCH || result == -ENOMEM || (result > 0 && cookie == agent->anchor->cookie);
}

// The agent's userfaultfd may be the last. It must stay open for as long as the program can run.
void companion_end_program(const struct agent *agent)
{
    const struct timespec pause = {0, PAUSE_NS};
    const bool told = agent->channel->verdict == VERDICT_FAILED;
    for (unsigned pauses = 0; companion_is_needed(agent, true); pauses++) {
        const bool gently = told && pauses < PAUSES_BEFORE_KILLING;
        kernel_signal(agent->pid, gently ? WIRE_SUMMONS : SIGKILL);
        kernel_call(SYS_nanosleep, &pause);
    }
}
