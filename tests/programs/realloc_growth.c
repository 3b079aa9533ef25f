// Grows one block a little at a time, as a vector or a string does.
#include "tests/programs/paged.h"

int main(void)
{
    const size_t step = 64 * PAGE;
    char *block = NULL;
    for (size_t bytes = 0; bytes < BIG; bytes += step) {
        block = realloc(block, bytes + step);
        REQUIRE(block);
        fill_part(block, bytes, step, 1);
    }
    verify(block, BIG, 1);
    block = realloc(block, MIB);
    REQUIRE(block);
    verify(block, MIB, 1);
    free(block);
}
