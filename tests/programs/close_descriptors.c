// Closes every descriptor, then pages on, in a child too.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    for (int descriptor = STDERR_FILENO + 1; descriptor < 4096; descriptor++)
        close(descriptor);
    closefrom(STDERR_FILENO + 1);
    REQUIRE(raw_call(SYS_close_range, STDERR_FILENO + 1, ~0U, 0, 0, 0) == 0);
    verify(memory, BIG, 1);
    REQUIRE(open("/dev/null", O_RDONLY) == STDERR_FILENO + 1);

    const pid_t child = checked_fork();
    if (child == 0) {
        closefrom(0);
        verify(memory, BIG, 1);
        _exit(0);
    }
    await_success(child);
}
