// A shared library that does its work in a constructor, which runs before the shim's.
#include "tests/programs/paged.h"

__attribute__((constructor)) static void work(void)
{
    char *blocks[BIG / MIB];
    for (size_t i = 0; i < BIG / MIB; i++)
        blocks[i] = fill(malloc(MIB), MIB, i + 1);
    for (size_t i = 0; i < BIG / MIB; i++)
        verify(blocks[i], MIB, i + 1);
}
