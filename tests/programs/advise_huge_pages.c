// Asks for transparent huge pages before and after it fills its memory.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = aligned_alloc(2 * MIB, BIG);
    skip_unless(madvise(memory, BIG, MADV_HUGEPAGE) == 0, "transparent huge pages");
    fill(memory, BIG, 1);
    REQUIRE(madvise(memory, BIG, MADV_HUGEPAGE) == 0);
    press();
    verify(memory, BIG, 1);
    free(memory);
}
