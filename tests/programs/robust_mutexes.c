// A thread dies holding robust mutexes that are spread over a cold heap. The kernel marks each as
// it exits, without waiting for a page.
#include "tests/programs/paged.h"

enum { MUTEXES = 64, STRIDE = BIG / MUTEXES };

static char *heap;

static pthread_mutex_t *mutex(size_t index)
{
    return (pthread_mutex_t *)(heap + index * STRIDE);
}

static void *lock_all_and_die(void *unused)
{
    for (size_t i = 0; i < MUTEXES; i++)
        REQUIRE(pthread_mutex_lock(mutex(i)) == 0);
    press();
    press();
    return unused;
}

int main(void)
{
    heap = fill(malloc(BIG), BIG, 1);
    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    for (size_t i = 0; i < MUTEXES; i++)
        REQUIRE(pthread_mutex_init(mutex(i), &robust) == 0);
    join(start_thread(lock_all_and_die, NULL));
    for (size_t i = 0; i < MUTEXES; i++) {
        REQUIRE(pthread_mutex_trylock(mutex(i)) == EOWNERDEAD);
        verify_part(heap, i * STRIDE + PAGE, STRIDE - PAGE, 1);
    }
}
