// Waits for any child, and finds only the one that it made.
#include "tests/programs/paged.h"

static volatile sig_atomic_t child_signals;

static void count_signal(int number)
{
    child_signals += number == SIGCHLD;
}

int main(void)
{
    REQUIRE(signal(SIGCHLD, count_signal) != SIG_ERR);
    char *const memory = map_filled(BIG, 1);
    REQUIRE(waitpid(-1, NULL, __WALL | WNOHANG) < 0 && errno == ECHILD && child_signals == 0);
    const pid_t child = checked_fork();
    if (child == 0)
        _exit(7);
    int status;
    REQUIRE(wait(&status) == child && status == W_EXITCODE(7, 0));
    REQUIRE(wait(&status) < 0 && errno == ECHILD && child_signals == 1);
    verify(memory, BIG, 1);
}
