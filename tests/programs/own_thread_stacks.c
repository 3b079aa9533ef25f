// Joins threads whose stacks come from malloc. The kernel clears a word there as each exits,
// without waiting for a page.
#include "tests/programs/paged.h"

enum { THREADS = 16, STRIDE = BIG / THREADS, STACK_BYTES = 64 << 10 };

static pthread_barrier_t cold;

static void *idle_then_exit(void *unused)
{
    pthread_barrier_wait(&cold);
    return unused;
}

int main(void)
{
    char *const heap = fill(aligned_alloc(PAGE, BIG), BIG, 1);
    pthread_t threads[THREADS];
    pthread_barrier_init(&cold, NULL, THREADS + 1);
    for (size_t i = 0; i < THREADS; i++) {
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        REQUIRE(pthread_attr_setstack(&attributes, heap + i * STRIDE, STACK_BYTES) == 0);
        REQUIRE(pthread_create(&threads[i], &attributes, idle_then_exit, NULL) == 0);
    }
    press();
    pthread_barrier_wait(&cold);
    press();
    for (size_t i = 0; i < THREADS; i++) {
        join(threads[i]);
        verify_part(heap, i * STRIDE + STACK_BYTES, STRIDE - STACK_BYTES, 1);
    }
}
