// A second process made with CLONE_VM writes the memory that both share.
#include <sched.h>

#include "tests/programs/paged.h"

static int rewrite(void *memory)
{
    verify(memory, BIG, 1);
    fill(memory, BIG, 2);
    return 0;
}

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    await_success(clone(rewrite, map(MIB) + MIB, CLONE_VM | SIGCHLD, memory));
    verify(memory, BIG, 2);
}
