// Threads unmap memory that is being evicted, and get each other's addresses back.
#include "tests/programs/paged.h"

enum { THREADS = 4, KEPT = 32, ROUNDS = 96, BYTES = BIG / THREADS / KEPT };

static void *cycle(void *number)
{
    char *maps[KEPT];
    const uint64_t first_seed = (uintptr_t)number * 1000;
    for (size_t round = 0; round < ROUNDS + KEPT; round++) {
        char **const slot = &maps[round % KEPT];
        if (round >= KEPT) {
            if (round % 2)
                verify(*slot, BYTES, first_seed + round - KEPT);
            REQUIRE(munmap(*slot, BYTES) == 0);
        }
        if (round < ROUNDS) {
            *slot = map(BYTES);
            verify(*slot, BYTES / 8, ZEROS);
            fill(*slot, BYTES, first_seed + round);
        }
    }
    return NULL;
}

int main(void)
{
    in_threads(THREADS, cycle);
}
