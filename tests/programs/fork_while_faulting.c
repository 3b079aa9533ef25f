// Forks again and again while other threads fault; each child checks its snapshot.
#include "tests/programs/paged.h"

enum { THREADS = 2, FORKS = 20, SHARE = BIG / 2 / THREADS };

static atomic_bool done;

static void *rewrite(void *unused)
{
    char *const memory = map(SHARE);
    for (uint64_t seed = 1; !done; seed++)
        verify(fill(memory, SHARE, seed), SHARE, seed);
    return unused;
}

int main(void)
{
    char *const steady = map_filled(BIG / 2, 1);
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(rewrite, NULL);
    for (size_t i = 0; i < FORKS; i++) {
        const pid_t child = checked_fork();
        verify_part(steady, i * MIB, MIB, 1);
        if (child == 0)
            _exit(0);
        await_success(child);
    }
    done = true;
    for (size_t i = 0; i < THREADS; i++)
        join(threads[i]);
    verify(steady, BIG / 2, 1);
}
