// Keeps the agent, which is a child of the program's, out of the program's dealings with children,
// and ends it along with the program's image.
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "runtime/shim/shim.h"

enum { ENDING_MS = 2000 };

static bool has_child(idtype_t kind, unsigned flags)
{
    siginfo_t unused;
    return kernel_call(SYS_waitid, kind, 0, &unused, WEXITED | WNOHANG | WNOWAIT | flags) !=
           -ECHILD;
}

// A debugger waits for every kind of child until none is left, which would be never. The agent is
// in a process group of its own.
static bool would_wait_for_agent(bool any_child, int flags)
{
    const unsigned kinds = (unsigned)flags & (__WALL | __WCLONE);
    if (!any_child || !kinds || !shim.anchor || !shim.anchor->agent ||
        ((kinds & __WALL) && has_child(P_ALL, 0)) || has_child(P_PGID, kinds))
        return false;
    errno = ECHILD;
    return true;
}

INTERPOSE pid_t waitpid(pid_t pid, int *status, int flags)
{
    return would_wait_for_agent(pid == -1, flags) ? -1 : NEXT(waitpid)(pid, status, flags);
}

INTERPOSE pid_t wait3(int *status, int flags, struct rusage *usage)
{
    return would_wait_for_agent(true, flags) ? -1 : NEXT(wait3)(status, flags, usage);
}

INTERPOSE pid_t wait4(pid_t pid, int *status, int flags, struct rusage *usage)
{
    return would_wait_for_agent(pid == -1, flags) ? -1 : NEXT(wait4)(pid, status, flags, usage);
}

INTERPOSE int waitid(idtype_t kind, id_t id, siginfo_t *status, int flags)
{
    return would_wait_for_agent(kind == P_ALL, flags) ? -1 : NEXT(waitid)(kind, id, status, flags);
}

INTERPOSE void _exit(int status)
{
    shim_end_agent();
    NEXT(_exit)(status);
    __builtin_unreachable();
}

static void after_destructors(int status, void *unused)
{
    (void)status;
    (void)unused;
    shim_end_agent();
}

// Fills `text` with a file's first bytes, as a string.
static void read_start(const char *path, char *text, size_t bytes)
{
    const long fd = kernel_call(SYS_open, path, O_RDONLY | O_CLOEXEC);
    const long length = kernel_call(SYS_read, fd, text, bytes - 1);
    kernel_call(SYS_close, fd);
    text[length > 0 ? length : 0] = '\0';
}

// The agent may be in the middle of an order, whose pages a forked child has yet to inherit.
static void ask_to_end(pid_t agent)
{
    struct pollfd end = {.fd = (int)kernel_call(SYS_pidfd_open, agent, 0), .events = POLLIN};
    if (end.fd < 0)
        return;
    if (kernel_call(SYS_tgkill, agent, agent, AGENT_EXIT_SIGNAL) == 0)
        while (kernel_call(SYS_poll, &end, 1, ENDING_MS) == -EINTR)
            continue;
    kernel_call(SYS_close, end.fd);
}

// Only an agent is a child that leads a session of its own and sends no signal when it exits.
static void end_if_agent(pid_t child)
{
    siginfo_t unused;
    if (kernel_call(SYS_getsid, child) != child ||
        kernel_call(SYS_waitid, P_PID, child, &unused, WEXITED | WNOHANG | WNOWAIT | __WCLONE) != 0)
        return;
    ask_to_end(child);
    if (kernel_signal(child, SIGKILL) == 0)
        while (kernel_call(SYS_wait4, child, NULL, __WCLONE) == -EINTR)
            continue;
}

// The agent of the image before this one still holds that image's memory.
static void end_predecessor(void)
{
    const pid_t own = shim.anchor && shim.anchor->agent ? shim.anchor->agent->child : 0;
    char children[PAGE_BYTES];
    read_start("/proc/thread-self/children", children, sizeof children);
    char *rest = children;
    for (pid_t child; (child = (pid_t)strtol(rest, &rest, 10)) > 0 && *rest == ' ';)
        if (child != own)
            end_if_agent(child);
}

// Handlers run in the reverse of the order in which they were registered, and the one that runs the
// destructors is registered after every library's constructor.
__attribute__((constructor)) static void install(void)
{
    if (has_child(P_ALL, __WCLONE))
        end_predecessor();
    on_exit(after_destructors, NULL);
}
