// Reserves inaccessible memory and opens it bit by bit, as language runtimes do.
#include "tests/programs/paged.h"

int main(void)
{
    const size_t step = 16 * PAGE;
    char *const memory = map_with(16 * BIG, PROT_NONE, PRIVATE | MAP_NORESERVE);
    for (size_t at = 0; at < BIG; at += step) {
        REQUIRE(mprotect(memory + at, step, READ_WRITE) == 0);
        fill_part(memory, at, step, 1);
    }
    verify(memory, BIG, 1);
}
