// Starts and joins many threads, whose cached stacks and exit words lie idle in between.
#include "tests/programs/paged.h"

enum { ROUNDS = 64, THREADS = 16, SHARE = BIG / ROUNDS / THREADS };

static char *memory;
static size_t round_start;

static void *check_share(void *number)
{
    static _Thread_local uint64_t scratch[512];
    verify(scratch, sizeof scratch, ZEROS);
    fill(scratch, sizeof scratch, 2);
    verify_part(memory, round_start + ((size_t)number - 1) * SHARE, SHARE, 1);
    return NULL;
}

int main(void)
{
    memory = map_filled(BIG, 1);
    for (round_start = 0; round_start < BIG; round_start += THREADS * SHARE)
        in_threads(THREADS, check_share);
}
