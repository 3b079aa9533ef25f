// Threads sleep on mutexes in a cold heap, "plain" or with priority inheritance ("inherit"), whose
// words the kernel updates without waiting for a page.
#include "tests/programs/paged.h"

enum { MUTEXES = 16, STRIDE = BIG / MUTEXES };

static void *take_and_release(void *mutex)
{
    REQUIRE(pthread_mutex_lock(mutex) == 0);
    REQUIRE(pthread_mutex_unlock(mutex) == 0);
    return NULL;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    char *const heap = fill(malloc(BIG), BIG, 1);
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    if (mode_is(argv, "inherit"))
        REQUIRE(pthread_mutexattr_setprotocol(&kind, PTHREAD_PRIO_INHERIT) == 0);

    pthread_t waiters[MUTEXES];
    for (size_t i = 0; i < MUTEXES; i++) {
        pthread_mutex_t *const mutex = (pthread_mutex_t *)(heap + i * STRIDE);
        REQUIRE(pthread_mutex_init(mutex, &kind) == 0 && pthread_mutex_lock(mutex) == 0);
        waiters[i] = start_thread(take_and_release, mutex);
    }
    press();
    press();
    for (size_t i = 0; i < MUTEXES; i++) {
        REQUIRE(pthread_mutex_unlock((pthread_mutex_t *)(heap + i * STRIDE)) == 0);
        join(waiters[i]);
        verify_part(heap, i * STRIDE + PAGE, STRIDE - PAGE, 1);
    }
}
