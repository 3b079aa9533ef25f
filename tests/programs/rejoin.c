// Splits a fresh mapping with a small guard, reads both sides, lifts the guard and remaps the
// whole, which the kernel allows only if the pieces have joined up again.
#include "tests/programs/paged.h"

enum { BYTES = 16 * PAGE };

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    char *const small = map(BYTES);
    REQUIRE(mprotect(small + BYTES / 2, PAGE, PROT_NONE) == 0);
    press();
    verify(small, PAGE, ZEROS);
    verify(small + BYTES - PAGE, PAGE, ZEROS);
    REQUIRE(mprotect(small, BYTES, READ_WRITE) == 0);
    REQUIRE(mremap(small, BYTES, (size_t)2 * BYTES, MREMAP_MAYMOVE) != MAP_FAILED);
    verify(memory, BIG, 1);
}
