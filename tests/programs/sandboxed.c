// Has close_range fail from the start. Its pipe still closes, and its pages come back.
#include <poll.h>

#include "tests/programs/paged.h"
#include "tests/programs/sandbox.h"

int main(void)
{
    int ends[2];
    REQUIRE(pipe(ends) == 0);
    REQUIRE(deny_call(SYS_close_range, EPERM));
    char *const memory = map_filled(BIG, 1);
    REQUIRE(close(ends[1]) == 0 && poll(&(struct pollfd){.fd = ends[0]}, 1, 30000) == 1);
    verify(memory, BIG, 1);
    // Pages that cannot be moved make the agent look at which have been.
    for (size_t at = 0; at < BIG; at += 64 * PAGE)
        REQUIRE(mprotect(memory + at, PAGE, PROT_READ) == 0);
    verify(memory, BIG, 1);
    verify(memory, BIG, 1);
}
