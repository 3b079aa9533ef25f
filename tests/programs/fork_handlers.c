// Forks with a handler that waits for a lock, under which another thread resizes a large block. The
// handler is registered before any constructor runs, as a linked library's is.
#include <pthread.h>
#include <stdatomic.h>

#include "tests/programs/paged.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool done;

static void take(void)
{
    pthread_mutex_lock(&lock);
}

static void give(void)
{
    pthread_mutex_unlock(&lock);
}

static void register_handlers(void)
{
    pthread_atfork(take, give, give);
}

__attribute__((section(".preinit_array"),
               used)) static void (*const early)(void) = register_handlers;

static void *resize(void *block)
{
    for (size_t turn = 0; !done; turn++) {
        take();
        usleep(2000);
        block = realloc(block, (1 + turn % 3) * MIB);
        give();
        usleep(200);
    }
    return block;
}

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, resize, malloc(MIB)) == 0);
    for (int i = 0; i < 100; i++) {
        const pid_t child = checked_fork();
        if (child == 0)
            _exit(0);
        await_success(child);
    }
    done = true;
    REQUIRE(pthread_join(thread, NULL) == 0);
    verify(memory, BIG, 1);
}
