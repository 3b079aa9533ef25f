// Allocates, frees and reallocates blocks from a few bytes to a few MiB.
#include <malloc.h>

#include "tests/programs/paged.h"

enum { BLOCKS = 80000 };

static size_t size_of(size_t index)
{
    return index % 10000 == 1 ? 2 * MIB : 8 + scramble(index) % 160 * 8;
}

int main(void)
{
    static char *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = fill(malloc(size_of(i)), size_of(i), i + 1);
    for (size_t i = 0; i < BLOCKS / 2; i++)
        free(blocks[i]);
    malloc_trim(0);
    for (size_t i = 0; i < BLOCKS / 2; i++) {
        blocks[i] = calloc(1, size_of(i));
        REQUIRE(blocks[i]);
        verify(blocks[i], size_of(i), ZEROS);
        fill(blocks[i], size_of(i), i + 1);
    }
    for (size_t i = 0; i < BLOCKS; i++)
        verify(blocks[i], size_of(i), i + 1);
}
