// Like a collector, stops a thread with a signal and then changes a mapping. The thread is nearly
// always in the middle of a remap.
#include <semaphore.h>

#include "tests/programs/paged.h"

enum { COLLECTIONS = 300 };

static sem_t stopped;
static sem_t resumed;
static atomic_bool over;

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        REQUIRE(errno == EINTR);
}

static void stop(int number)
{
    (void)number;
    const int saved_errno = errno;
    sem_post(&stopped);
    await(&resumed);
    errno = saved_errno;
}

static void *resize(void *unused)
{
    char *block = NULL;
    for (size_t i = 0; !over; i++)
        block = fill(realloc(block, (1 + i % 8) * MIB), PAGE, 2);
    free(block);
    return unused;
}

int main(void)
{
    const char *const memory = map_filled(BIG, 1);
    char *const page = map(PAGE);
    REQUIRE(sem_init(&stopped, 0, 0) == 0 && sem_init(&resumed, 0, 0) == 0);
    REQUIRE(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = stop}, NULL) == 0);
    const pthread_t thread = start_thread(resize, NULL);
    for (int i = 0; i < COLLECTIONS; i++) {
        usleep(1000);
        REQUIRE(pthread_kill(thread, SIGUSR1) == 0);
        await(&stopped);
        REQUIRE(mprotect(page, PAGE, i % 2 ? READ_WRITE : PROT_READ) == 0);
        sem_post(&resumed);
    }
    over = true;
    join(thread);
    verify(memory, BIG, 1);
}
