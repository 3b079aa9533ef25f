// Forks in the middle of evictions and replaces itself at once, while the child checks what it has
// inherited. The parent's agent must not be ended with those pages in its hands.
#include "tests/programs/paged.h"

enum { ROUNDS = 6 };

int main(int argc, char **argv)
{
    const size_t done = argc > 1 ? strlen(argv[1]) : 0;
    int status;
    REQUIRE(done == 0 || (wait(&status) > 0 && status == 0));
    if (done == ROUNDS) {
        say("every child has its pages");
        return 0;
    }
    char tally[ROUNDS + 1] = {0};
    memset(tally, '+', done + 1);
    char *const memory = map_filled(BIG / 2, done);
    // No handler runs, so nothing waits for the evictions to end.
    const pid_t child = _Fork();
    REQUIRE(child >= 0);
    if (child > 0)
        REQUIRE(execl(argv[0], argv[0], tally, NULL) == 0);
    verify(memory, BIG / 2, done);
}
