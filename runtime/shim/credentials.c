// Hooks on the calls that change who and where a process is. The agent sits them out.
//
// libc changes the ids of the threads that it knows of, which would leave the agent privileged; and
// the kernel refuses some namespaces to a process with a second thread.
#include <grp.h>
#include <linux/nsfs.h>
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
    shim_offer_agent();
    lock_give(&shim.anchor->mailbox_lock, pause->mask);
    shim_release(pause->hold);
}

static long call_alone(long number, long first, long second, long third)
{
    const struct pause pause = pause_agent();
    const long result = kernel_call(number, first, second, third);
    resume_agent(&pause);
    return result;
}

// A process whose children go to another pid namespace can start no thread, so it is now or never.
static long call_with_agent(long number, long first, long second)
{
    if (shim.anchor && (!shim.anchor->agent || shim.anchor->agent->pid == getpid()))
        shim_ask(WIRE_GROWN, (struct range){0, 0}, 0);
    return kernel_call(number, first, second);
}

static long leave_namespaces(long flags)
{
    if (flags & (CLONE_NEWUSER | CLONE_THREAD | CLONE_SIGHAND | CLONE_VM)) {
        const long result = call_alone(SYS_unshare, flags & ~CLONE_NEWPID, 0, 0);
        if (result < 0 || !(flags & CLONE_NEWPID))
            return result;
        flags = CLONE_NEWPID;
    }
    return flags & CLONE_NEWPID ? call_with_agent(SYS_unshare, flags, 0)
                                : kernel_call(SYS_unshare, flags);
}

static long join_namespaces(long fd, long kinds)
{
    const long kind = kinds ? kinds : kernel_call(SYS_ioctl, fd, NS_GET_NSTYPE);
    return kind == CLONE_NEWPID ? call_with_agent(SYS_setns, fd, kinds)
                                : call_alone(SYS_setns, fd, kinds, 0);
}

long credentials_call(long number, const long arguments[6])
{
    if (number == SYS_unshare)
        return leave_namespaces((int)arguments[0]);
    if (number == SYS_setns)
        return join_namespaces((int)arguments[0], (int)arguments[1]);
    return call_alone(number, arguments[0], arguments[1], arguments[2]);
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

INTERPOSE int unshare(int flags)
{
    return (int)shim_result(leave_namespaces(flags));
}

INTERPOSE int setns(int fd, int kinds)
{
    return (int)shim_result(join_namespaces(fd, kinds));
}
