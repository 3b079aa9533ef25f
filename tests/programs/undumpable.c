// Closes its /proc files to its own user, as programs that hold secrets do, and then forks.
#include <sys/prctl.h>

#include "tests/programs/paged.h"

int main(void)
{
    char *const before = fill(malloc(BIG / 2), BIG / 2, 1);
    REQUIRE(prctl(PR_SET_DUMPABLE, 0) == 0);
    char *const after = fill(malloc(BIG / 2), BIG / 2, 2);
    const pid_t child = checked_fork();
    verify(before, BIG / 2, 1);
    verify(after, BIG / 2, 2);
    if (child != 0)
        await_success(child);
}
