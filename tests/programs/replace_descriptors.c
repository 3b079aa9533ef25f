// Puts its own pipe on every descriptor; nobody else may write to it or close one.
#include <sys/param.h>
#include <sys/resource.h>

#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    int ends[2];
    struct rlimit limit;
    REQUIRE(pipe2(ends, O_NONBLOCK) == 0 && getrlimit(RLIMIT_NOFILE, &limit) == 0);
    const int end = (int)MIN(limit.rlim_cur, 4096);
    for (int descriptor = STDERR_FILENO + 1; descriptor < end; descriptor++)
        REQUIRE(descriptor == ends[0] || dup2(ends[1], descriptor) == descriptor);

    press();
    verify(memory, BIG, 1);
    char byte;
    REQUIRE(read(ends[0], &byte, 1) < 0 && errno == EAGAIN);
    for (int descriptor = STDERR_FILENO + 1; descriptor < end; descriptor++)
        REQUIRE(fcntl(descriptor, F_GETFD) >= 0);
}
