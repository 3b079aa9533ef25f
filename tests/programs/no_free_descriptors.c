// Has used up its descriptors before it first grows or forks.
#include <sys/resource.h>

#include "tests/programs/paged.h"

int main(void)
{
    REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32}) == 0);
    while (dup(STDIN_FILENO) >= 0)
        continue;
    char *const memory = map_filled(BIG, 1);
    const pid_t child = checked_fork();
    if (child > 0)
        await_success(child);
    verify(memory, BIG, 1);
}
