// Moves a block, shrinks it and grows it again in place, with no touch in between. What grew back
// must be zeros.
#include "tests/programs/paged.h"

int main(void)
{
    char *const reserved = map_with(BIG, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS);
    char *const first = map_filled(BIG, 1);
    char *const moved = mremap(first, BIG, BIG, MREMAP_MAYMOVE | MREMAP_FIXED, reserved);
    REQUIRE(moved == reserved);
    REQUIRE(mremap(moved, BIG, BIG / 4, 0) == moved);
    REQUIRE(mremap(moved, BIG / 4, BIG, 0) == moved);
    verify_part(moved, 0, BIG / 4, 1);
    for (size_t offset = BIG / 4; offset < BIG; offset += PAGE)
        REQUIRE(*(const uint64_t *)(moved + offset) == 0);
}
