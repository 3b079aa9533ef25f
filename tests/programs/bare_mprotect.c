// Threads seal and open their pages by the bare system call, as libc does when it grows a heap, and
// write them at once. Eviction must not discard such a write.
#include "kernel.h"
#include "tests/programs/paged.h"

enum { THREADS = 4, CHUNK = 16 * PAGE, CHUNKS = BIG / THREADS / CHUNK, LAGS = 24 };

static void set(char *chunk, int protection)
{
    REQUIRE(kernel_call(SYS_mprotect, chunk, CHUNK, protection) == 0);
}

static void *work(void *unused)
{
    char *const memory = map((size_t)CHUNKS * CHUNK);
    // Each chunk is opened after another delay, so that some are opened just as they are evicted.
    for (size_t step = 0; step < CHUNKS + LAGS; step++) {
        if (step < CHUNKS)
            set(fill(memory + step * CHUNK, CHUNK, 1), PROT_READ);
        for (size_t lag = 0; lag < LAGS && lag <= step; lag++) {
            const size_t chunk = step - lag;
            if (chunk < CHUNKS && chunk % LAGS == lag) {
                set(memory + chunk * CHUNK, READ_WRITE);
                fill(memory + chunk * CHUNK, CHUNK, 2);
            }
        }
    }
    for (size_t chunk = 0; chunk < CHUNKS; chunk++)
        verify(memory + chunk * CHUNK, CHUNK, 2);
    return unused;
}

int main(void)
{
    in_threads(THREADS, work);
}
