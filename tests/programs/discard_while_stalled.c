// Discards evicted pages while the test has the daemon stopped, and locks them just afterwards from
// another thread. If the discard is refused, the bytes must still be there. With "queued", both
// calls first have to wait for a third thread, whose lock of other pages waits for the daemon.
#include "tests/programs/paged.h"

// A stream's first pages tend to stay in memory.
enum { MIDDLE = BIG / 2, PIECE = 4 * PAGE, LONG_US = 200000, SHORT_US = 5000 };

static char *memory;
static bool queued;
static atomic_bool stalled;

static void await_stall(void)
{
    while (!stalled)
        usleep(100);
}

static void *lock_first(void *unused)
{
    await_stall();
    skip_unless(!queued || mlock(memory + MIDDLE / 2, PIECE) == 0, "mlock");
    return unused;
}

static void *lock_last(void *unused)
{
    say("ready");
    await_stall();
    usleep(LONG_US + (queued ? SHORT_US : LONG_US));
    skip_unless(mlock2(memory + MIDDLE, PIECE, MLOCK_ONFAULT) == 0, "mlock2");
    return unused;
}

int main(int argc, char **argv)
{
    queued = argc > 1 && mode_is(argv, "queued");
    memory = map_filled(BIG, 1);
    const pthread_t first = start_thread(lock_first, NULL);
    usleep(LONG_US);
    const pthread_t last = start_thread(lock_last, NULL);
    char byte;
    REQUIRE(read(STDIN_FILENO, &byte, 1) >= 0);
    stalled = true;
    usleep(LONG_US);
    const bool refused = madvise(memory + MIDDLE, PIECE, MADV_DONTNEED) != 0;
    join(first);
    join(last);
    verify_part(memory, MIDDLE, PIECE, refused ? 1 : ZEROS);
    verify_part(memory, 0, MIDDLE, 1);
}
