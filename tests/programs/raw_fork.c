// Makes a child without fork's handlers, in the way that its argument names; the child reads all
// that it inherits.
#include <sched.h>

#include "tests/programs/paged.h"

static int check_inheritance(void *memory)
{
    verify(memory, BIG, 1);
    fill(memory, MIB, 2);
    _exit(0);
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    char *const memory = map_filled(BIG, 1);
    long child = -1;
    if (mode_is(argv, "clone"))
        child = clone(check_inheritance, map(MIB) + MIB, SIGCHLD, memory);
    else if (mode_is(argv, "_Fork"))
        child = _Fork();
    else if (mode_is(argv, "syscall"))
        child = syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
    else if (mode_is(argv, "instruction"))
        child = raw_call(SYS_fork, 0, 0, 0, 0, 0);
    if (child == 0)
        check_inheritance(memory);
    await_success((pid_t)child);
    verify(memory, BIG, 1);
}
