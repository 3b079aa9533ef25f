// Threads, as many as its argument says, fill their own heaps and all update shared counters.
#include "tests/programs/paged.h"

enum { BLOCK_BYTES = 16 << 10, BLOCKS = BIG / BLOCK_BYTES, COUNTERS = 1024 };

static size_t thread_count;
static char *blocks[BLOCKS];
static struct {
    _Alignas(PAGE) atomic_size_t value;
} * counters;

static void *work(void *argument)
{
    for (size_t i = (size_t)argument - 1; i < BLOCKS; i += thread_count) {
        blocks[i] = fill(malloc(BLOCK_BYTES), BLOCK_BYTES, i + 1);
        counters[i * 7 % COUNTERS].value++;
    }
    for (size_t i = (size_t)argument - 1; i < BLOCKS; i += thread_count)
        verify(blocks[i], BLOCK_BYTES, i + 1);
    return NULL;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    thread_count = strtoul(argv[1], NULL, 10);
    counters = (void *)map(COUNTERS * PAGE);
    in_threads(thread_count, work);
    for (size_t i = 0; i < COUNTERS; i++)
        REQUIRE(counters[i].value == BLOCKS / COUNTERS);
}
