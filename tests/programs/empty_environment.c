// Starts itself again with no environment, in the way that its argument names.
#include <spawn.h>

#include "tests/programs/paged.h"

int main(int argc, char **argv)
{
    if (argc == 1) {
        verify(map_filled(BIG, 1), BIG, 1);
        return 0;
    }
    char *const self = argv[0];
    char *const arguments[] = {self, NULL};
    char *const nothing[] = {NULL};
    pid_t child;
    REQUIRE(clearenv() == 0);
    if (mode_is(argv, "execve"))
        execve(self, arguments, nothing);
    else if (mode_is(argv, "execv"))
        execv(self, arguments);
    else if (mode_is(argv, "execvp"))
        execvp(self, arguments);
    else if (mode_is(argv, "execvpe"))
        execvpe(self, arguments, nothing);
    else if (mode_is(argv, "execl"))
        execl(self, self, NULL);
    else if (mode_is(argv, "execle"))
        execle(self, self, NULL, nothing);
    else if (mode_is(argv, "execlp"))
        execlp(self, self, NULL);
    else if (mode_is(argv, "fexecve"))
        fexecve(open(self, O_RDONLY | O_CLOEXEC), arguments, nothing);
    else if (mode_is(argv, "execveat"))
        execveat(AT_FDCWD, self, arguments, nothing, 0);
    else if (mode_is(argv, "raw"))
        raw_call(SYS_execve, (long)self, (long)arguments, (long)nothing, 0, 0);
    else if (mode_is(argv, "posix_spawn"))
        return posix_spawn(&child, self, NULL, NULL, arguments, nothing) || status_of(child);
    else if (mode_is(argv, "posix_spawnp"))
        return posix_spawnp(&child, self, NULL, NULL, arguments, nothing) || status_of(child);
    else if (mode_is(argv, "system"))
        return system(self) != 0; // NOLINT(cert-env33-c): the call under test.
    else if (mode_is(argv, "popen"))
        return pclose(popen(self, "r")) != 0; // NOLINT(cert-env33-c): the call under test.
    fail_at(__FILE__, __LINE__, argv[1]);
}
