// Gives up a right or enters a namespace, as its first argument says, before it grows ("early") or
// after, then pages on and forks.
#include <grp.h>
#include <sched.h>

#include "tests/programs/paged.h"
#include "tests/programs/sandbox.h"

enum { NOBODY = 65534 };

static bool change(char **argv)
{
    if (mode_is(argv, "setuid"))
        return setgroups(0, NULL) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0;
    if (mode_is(argv, "undumpable"))
        return prctl(PR_SET_DUMPABLE, 0) == 0;
    if (mode_is(argv, "chroot"))
        return chroot("/usr/share") == 0 && chdir("/") == 0;
    if (mode_is(argv, "seccomp"))
        return deny_call(SYS_userfaultfd, EPERM);
    if (mode_is(argv, "user_namespace")) // The kernel refuses this to a process with two threads.
        return unshare(CLONE_NEWUSER) == 0;
    if (mode_is(argv, "pid_namespace"))
        return unshare(CLONE_NEWPID) == 0;
    if (mode_is(argv, "network_namespace"))
        return unshare(CLONE_NEWNET) == 0;
    REQUIRE(mode_is(argv, "mount_namespace"));
    return unshare(CLONE_NEWNS) == 0;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 3);
    const bool early = !strcmp(argv[2], "early");
    skip_unless(!early || change(argv), argv[1]);
    char *const memory = map_filled(BIG, 1);
    skip_unless(early || change(argv), argv[1]);

    press();
    const pid_t child = checked_fork();
    if (child > 0)
        await_success(child);
    verify(memory, BIG, 1);
}
