// Hooks on the calls that change who and where a process is. The agent sits them out.
//
// libc changes the ids of the threads that it knows of, which would leave the agent privileged; and
// the kernel refuses some namespaces to a process with a second thread.
#include <grp.h>
#include <sched.h>
#include <unistd.h>

#include "runtime/shim/shim.h"

struct pause {
    bool stopped;
    int hold;
    signal_mask mask;
};

static struct pause pause_agent(void)
{
    struct pause pause = {.hold = NO_HOLD};
    struct agent *const agent = shim.anchor ? shim.anchor->agent : NULL;
    // After vfork the agent is the parent's.
    if (!agent || agent->pid != getpid())
        return pause;
    pause.hold = shim_hold_everything();
    pause.mask = lock_take(&shim.anchor->mailbox_lock);
    pause.stopped = true;
    agent_stop(agent);
    return pause;
}

static void resume_agent(const struct pause *pause)
{
    if (!pause->stopped)
        return;
    if (shim_start_agent() < 0) // If it grows, it tries again and says why.
        shim.anchor->unreachable = false;
    lock_give(&shim.anchor->mailbox_lock, pause->mask);
    shim_release(pause->hold);
}

static bool needs_one_thread(long flags)
{
    return flags & (CLONE_NEWUSER | CLONE_THREAD | CLONE_SIGHAND | CLONE_VM);
}

bool credentials_call(long number, const long arguments[6], long *result)
{
    if (number == SYS_unshare && !needs_one_thread(arguments[0]))
        return false;
    const struct pause pause = pause_agent();
    *result = kernel_call(number, arguments[0], arguments[1], arguments[2]);
    resume_agent(&pause);
    return true;
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are lists in parentheses.
#define WITHOUT_AGENT(name, parameters, arguments) \
    INTERPOSE int name parameters                  \
    {                                              \
        __typeof__(&name) const next = NEXT(name); \
        const struct pause pause = pause_agent();  \
        const int result = next arguments;         \
        resume_agent(&pause);                      \
        return result;                             \
    }
// NOLINTEND(bugprone-macro-parentheses)

WITHOUT_AGENT(setuid, (uid_t user), (user))
WITHOUT_AGENT(setgid, (gid_t group), (group))
WITHOUT_AGENT(seteuid, (uid_t user), (user))
WITHOUT_AGENT(setegid, (gid_t group), (group))
WITHOUT_AGENT(setreuid, (uid_t real, uid_t effective), (real, effective))
WITHOUT_AGENT(setregid, (gid_t real, gid_t effective), (real, effective))
WITHOUT_AGENT(setresuid, (uid_t real, uid_t effective, uid_t saved), (real, effective, saved))
WITHOUT_AGENT(setresgid, (gid_t real, gid_t effective, gid_t saved), (real, effective, saved))
WITHOUT_AGENT(setgroups, (size_t count, const gid_t *groups), (count, groups))
WITHOUT_AGENT(setns, (int fd, int kinds), (fd, kinds))

INTERPOSE int unshare(int flags)
{
    const long arguments[6] = {flags};
    long result;
    if (!credentials_call(SYS_unshare, arguments, &result))
        result = kernel_call(SYS_unshare, flags);
    return (int)shim_result(result);
}
