// Keeps its data in thousands of small mappings, with a guard page after each so that none merge.
#include "tests/programs/paged.h"

enum { BYTES = 3 * PAGE, MAPS = BIG / BYTES };

int main(void)
{
    static char *maps[MAPS];
    for (size_t i = 0; i < MAPS; i++) {
        maps[i] = map(BYTES + PAGE);
        REQUIRE(mprotect(maps[i] + BYTES, PAGE, PROT_NONE) == 0);
        fill(maps[i], BYTES, i + 1);
    }
    for (size_t i = 0; i < MAPS; i++) {
        verify(maps[i], BYTES, i + 1);
        REQUIRE(munmap(maps[i], BYTES + PAGE) == 0);
    }
}
