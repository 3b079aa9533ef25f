// One thread discards evicted pages while another keeps locking and unlocking them. A discard that
// is refused must leave the bytes, and one that succeeds must leave zeros.
#include "tests/programs/paged.h"

enum { PIECE = 4 * PAGE, MOST_SPINS = 20000 };

static char *_Atomic piece;
static atomic_bool done;

static void dawdle(uint64_t seed)
{
    for (volatile uint64_t spins = scramble(seed) % MOST_SPINS; spins > 0;)
        spins--;
}

static void *lock_and_unlock(void *unused)
{
    for (uint64_t step = 1; !done; step += 2) {
        char *const target = piece;
        skip_unless(mlock2(target, PIECE, MLOCK_ONFAULT) == 0, "mlock2");
        dawdle(step);
        REQUIRE(munlock(target, PIECE) == 0);
        dawdle(step + 1);
    }
    return unused;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    const int advice = mode_is(argv, "guard") ? GUARD_INSTALL : MADV_DONTNEED;
    skip_unless(madvise(NULL, 0, advice) == 0, "that advice");
    char *const memory = map_filled(BIG, 1);
    piece = memory;
    const pthread_t locker = start_thread(lock_and_unlock, NULL);
    for (size_t at = 0; at < BIG / 2; at += PIECE) {
        piece = memory + at;
        usleep(1);
        const bool refused = madvise(memory + at, PIECE, advice) != 0;
        REQUIRE(!refused || errno == EINVAL);
        REQUIRE(advice != GUARD_INSTALL || madvise(memory + at, PIECE, GUARD_REMOVE) == 0);
        verify_part(memory, at, PIECE, refused ? 1 : ZEROS);
    }
    done = true;
    join(locker);
    verify_part(memory, BIG / 2, BIG / 2, 1);
}
