// Threads fault on the same pages at once and each adds to them; no update may be lost.
#include "tests/programs/paged.h"

enum { THREADS = 4, PASSES = 2 };

static char *memory;

static void *add(void *unused)
{
    for (size_t pass = 0; pass < PASSES; pass++)
        for (size_t at = 0; at < BIG; at += PAGE)
            atomic_fetch_add((_Atomic uint64_t *)(memory + at), 1);
    return unused;
}

int main(void)
{
    memory = map_filled(BIG, 1);
    in_threads(THREADS, add);
    for (size_t at = 0; at < BIG; at += PAGE) {
        verify_word((uint64_t *)(memory + at), word_at(at, 1) + THREADS * PASSES);
        verify_part(memory, at + 8, PAGE - 8, 1);
    }
}
