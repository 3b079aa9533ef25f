// A thread dies holding robust mutexes that are spread over a cold heap. The kernel marks each as
// it exits, without waiting for a page. With "fork", they are made while the process is still
// small, and used by its child.
#include "tests/programs/paged.h"

enum { MUTEXES = 64 };

static pthread_mutex_t *mutexes[MUTEXES];

static void *lock_all_and_die(void *unused)
{
    for (size_t i = 0; i < MUTEXES; i++)
        REQUIRE(pthread_mutex_lock(mutexes[i]) == 0);
    press();
    press();
    return unused;
}

int main(int argc, char **argv)
{
    const size_t stride = argc > 1 && mode_is(argv, "fork") ? 2 * PAGE : BIG / MUTEXES;
    char *const heap = fill(malloc(MUTEXES * stride), MUTEXES * stride, 1);
    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    for (size_t i = 0; i < MUTEXES; i++) {
        mutexes[i] = (pthread_mutex_t *)(heap + i * stride);
        REQUIRE(pthread_mutex_init(mutexes[i], &robust) == 0);
    }
    const pid_t child = mode_is(argv, "fork") ? checked_fork() : 0;
    if (child != 0)
        return status_of(child) != 0;
    join(start_thread(lock_all_and_die, NULL));
    for (size_t i = 0; i < MUTEXES; i++) {
        REQUIRE(pthread_mutex_trylock(mutexes[i]) == EOWNERDEAD);
        verify_part(heap, i * stride + PAGE, stride - PAGE, 1);
    }
}
