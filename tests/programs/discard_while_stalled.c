// Discards evicted pages while the test has the daemon stopped, and locks them meanwhile from
// another thread. If the discard is refused, the bytes must still be there.
#include "tests/programs/paged.h"

// A stream's first pages tend to stay in memory.
enum { MIDDLE = BIG / 2, PIECE = 4 * PAGE, HEAD_START_US = 200000 };

static char *memory;
static atomic_bool discarding;

static void *lock_later(void *unused)
{
    say("ready");
    while (!discarding)
        usleep(1000);
    usleep(HEAD_START_US);
    skip_unless(mlock2(memory + MIDDLE, PIECE, MLOCK_ONFAULT) == 0, "mlock2");
    return unused;
}

int main(void)
{
    memory = map_filled(BIG, 1);
    const pthread_t locker = start_thread(lock_later, NULL);
    char byte;
    REQUIRE(read(STDIN_FILENO, &byte, 1) >= 0);
    discarding = true;
    const bool refused = madvise(memory + MIDDLE, PIECE, MADV_DONTNEED) != 0;
    join(locker);
    verify_part(memory, MIDDLE, PIECE, refused ? 1 : ZEROS);
    verify_part(memory, 0, MIDDLE, 1);
}
