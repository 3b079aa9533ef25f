// Moves, shrinks and grows a mapping whose pages are evicted.
#include "tests/programs/paged.h"

int main(void)
{
    char *const first = map_filled(BIG, 1);
    char *const second = map_filled(BIG, 2);
    REQUIRE(mremap(first, BIG, BIG, MREMAP_MAYMOVE | MREMAP_FIXED, second) == second);
    verify(second, BIG, 1);

    // The kernel sends no event for growth in place.
    REQUIRE(mremap(second, BIG, BIG / 4, 0) == second);
    char *const grown = mremap(second, BIG / 4, BIG, MREMAP_MAYMOVE);
    REQUIRE(grown != MAP_FAILED);
    verify_part(grown, BIG / 4, BIG - BIG / 4, ZEROS);
    fill_part(grown, BIG / 4, BIG - BIG / 4, 1);

    char *const moved = mremap(grown, BIG, BIG, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL);
    REQUIRE(moved != MAP_FAILED);
    verify(grown, BIG, ZEROS);
    verify(moved, BIG, 1);
}
