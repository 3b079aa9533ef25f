// Checks its memory for ever, in a thread and in one child after another, so that a test can kill
// something at any moment.
#include "tests/programs/paged.h"

static char *memory;

static void *check_for_ever(void *unused)
{
    for (;;)
        verify(memory, BIG / 2, 1);
    return unused;
}

int main(void)
{
    memory = map_filled(BIG / 2, 1);
    start_thread(check_for_ever, NULL);
    dprintf(STDOUT_FILENO, "%d is ready\n", getpid());
    for (uint64_t round = 0;; round++) {
        const pid_t child = checked_fork();
        verify_part(memory, scramble(round) % (BIG / 2 / PAGE - 16) * PAGE, 16 * PAGE, 1);
        if (child == 0)
            _exit(0);
        status_of(child);
    }
}
