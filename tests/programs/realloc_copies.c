// Has realloc copy a page-aligned heap block while the only pages left to evict are read-only.
#include <malloc.h>

#include "tests/programs/paged.h"

enum { BLOCK = 12 * MIB, SEALED = 32 * MIB };

int main(void)
{
    REQUIRE(mallopt(M_MMAP_MAX, 0) == 1);
    char *const block = aligned_alloc(PAGE, BLOCK);
    char *const fence = malloc(MIB);
    REQUIRE(block && fence);
    fill(block, BLOCK, 1);
    char *const sealed = map_filled(SEALED, 2);
    REQUIRE(mprotect(sealed, SEALED, PROT_READ) == 0);
    verify(sealed, SEALED, 2);
    char *const grown = realloc(block, (size_t)2 * BLOCK);
    REQUIRE(grown != NULL);
    verify(grown, BLOCK, 1);
    verify(sealed, SEALED, 2);
    free(grown);
    free(fence);
}
