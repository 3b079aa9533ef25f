// Asks the kernel to fill a large mapping at once, with MAP_POPULATE and with madvise.
#include "tests/programs/paged.h"

int main(void)
{
    char *const first = map_with(2 * BIG, READ_WRITE, PRIVATE | MAP_POPULATE);
    char *const second = map(BIG);
    REQUIRE(madvise(second, BIG, MADV_POPULATE_WRITE) == 0);
    fill(first, BIG, 1);
    REQUIRE(madvise(first, BIG, MADV_POPULATE_READ) == 0);
    verify(first, BIG, 1);
    verify_part(first, BIG, BIG, ZEROS);
    verify(second, BIG, ZEROS);
}
