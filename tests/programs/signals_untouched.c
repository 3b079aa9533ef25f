// Gets the signals that it blocks and waits for, and none that interrupts its sleep.
#include <poll.h>

#include "tests/programs/paged.h"

static void *sleep_undisturbed(void *ends)
{
    struct pollfd readable = {.fd = ((int *)ends)[0], .events = POLLIN};
    REQUIRE(poll(&readable, 1, -1) == 1);
    return NULL;
}

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    sigset_t all;
    REQUIRE(sigfillset(&all) == 0 && sigprocmask(SIG_BLOCK, &all, NULL) == 0);
    const int numbers[] = {SIGTERM, SIGINT, SIGUSR1, SIGPIPE, SIGURG, SIGRTMIN, SIGRTMAX};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
        REQUIRE(kill(getpid(), numbers[i]) == 0);
        verify_part(memory, i * 8 * MIB, 8 * MIB, 1);
        REQUIRE(sigtimedwait(&all, NULL, &(struct timespec){0}) == numbers[i]);
    }
    REQUIRE(sigprocmask(SIG_UNBLOCK, &all, NULL) == 0);

    int ends[2];
    REQUIRE(pipe(ends) == 0);
    const pthread_t sleeper = start_thread(sleep_undisturbed, ends);
    press();
    REQUIRE(write(ends[1], "", 1) == 1);
    join(sleeper);
}
