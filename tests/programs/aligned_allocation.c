// Gets all its memory from the one aligned allocator that its argument names.
#include <malloc.h>

#include "tests/programs/paged.h"

enum { BLOCK_BYTES = 64 << 10, BLOCKS = BIG / BLOCK_BYTES };

static void *allocate(char **argv)
{
    void *block = NULL;
    if (mode_is(argv, "posix_memalign"))
        REQUIRE(posix_memalign(&block, PAGE, BLOCK_BYTES) == 0);
    else if (mode_is(argv, "aligned_alloc"))
        block = aligned_alloc(PAGE, BLOCK_BYTES);
    else if (mode_is(argv, "memalign"))
        block = memalign(PAGE, BLOCK_BYTES);
    else if (mode_is(argv, "valloc"))
        block = valloc(BLOCK_BYTES);
    else if (mode_is(argv, "pvalloc"))
        block = pvalloc(BLOCK_BYTES);
    REQUIRE((uintptr_t)block % PAGE == 0);
    return block;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    static void *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = fill(allocate(argv), BLOCK_BYTES, i + 1);
    for (size_t i = 0; i < BLOCKS; i++)
        verify(blocks[i], BLOCK_BYTES, i + 1);
}
