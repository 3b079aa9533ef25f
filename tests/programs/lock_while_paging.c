// One thread keeps locking and unlocking buffers while another pages through them side by side, so
// that a lock falls between the steps of an eviction. It locks less than any user may.
#define BIG (32 * MIB)
#include "tests/programs/paged.h"

enum { BUFFERS = 16, SHARE = BIG / BUFFERS, MOST_LOCKED = 3 };

static char *buffers[BUFFERS];
static atomic_bool done;

static void *lock_by_turns(void *unused)
{
    for (size_t i = 0; !done; i++) {
        char *const next = buffers[(i + MOST_LOCKED) % BUFFERS];
        REQUIRE(munlock(buffers[i % BUFFERS], SHARE) == 0);
        skip_unless(mlock2(next, SHARE, MLOCK_ONFAULT) == 0, "mlock2");
    }
    return unused;
}

int main(void)
{
    for (size_t i = 0; i < BUFFERS; i++) {
        buffers[i] = map_with(SHARE + PAGE, PROT_NONE, PRIVATE);
        REQUIRE(mprotect(buffers[i], SHARE, READ_WRITE) == 0);
        fill(buffers[i], SHARE, 1 + i);
    }
    const pthread_t locker = start_thread(lock_by_turns, NULL);
    for (size_t at = 0; at < (size_t)2 * SHARE; at += PAGE)
        for (size_t i = 0; i < BUFFERS; i++)
            verify_part(buffers[i], at % SHARE, PAGE, 1 + i);
    done = true;
    join(locker);
}
