// Takes and frees a few blocks over and over, and prints how often that has lowered the break.
// Usage: heap_churn ROUNDS [own-threshold]
#include <malloc.h>

#include "tests/programs/paged.h"

enum { BLOCKS = 3 };

static bool lowers_break(void)
{
    char *blocks[BLOCKS];
    for (unsigned i = 0; i < BLOCKS; i++)
        blocks[i] = fill(malloc(MIB), MIB, i + 1);
    const char *const top = sbrk(0);
    for (unsigned i = 0; i < BLOCKS; i++) {
        verify(blocks[i], MIB, i + 1);
        free(blocks[i]);
    }
    return (char *)sbrk(0) < top;
}

int main(int argc, char **argv)
{
    REQUIRE(argc >= 2);
    if (argc > 2)
        REQUIRE(mallopt(M_MMAP_THRESHOLD, 2 * MIB) && mallopt(M_TRIM_THRESHOLD, 2 * MIB));
    char *const ballast = map_filled(BIG, 7);
    unsigned trims = 0;
    for (unsigned long rounds = strtoul(argv[1], NULL, 10); rounds > 0; rounds--)
        trims += lowers_break();
    verify(ballast, BIG, 7);
    printf("%u\n", trims);
}
