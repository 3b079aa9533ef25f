// Uses the start of each of many large reservations, as a JVM and libc's thread arenas do. With
// "open" the start is made accessible first; with "close" the rest is made inaccessible afterwards.
#include "tests/programs/paged.h"

enum { RESERVATIONS = 60, RESERVED_BYTES = 32 * MIB, USED_BYTES = MIB + 33 * PAGE };

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    const bool opening = mode_is(argv, "open");
    char *starts[RESERVATIONS];
    for (size_t i = 0; i < RESERVATIONS; i++) {
        starts[i] =
            map_with(RESERVED_BYTES, opening ? PROT_NONE : READ_WRITE, PRIVATE | MAP_NORESERVE);
        REQUIRE(mprotect(starts[i], USED_BYTES, READ_WRITE) == 0);
        fill(starts[i], USED_BYTES, i + 1);
        REQUIRE(mprotect(starts[i] + USED_BYTES, RESERVED_BYTES - USED_BYTES, PROT_NONE) == 0);
        unsigned char resident;
        REQUIRE(mincore(starts[i] + USED_BYTES, PAGE, &resident) == 0);
        REQUIRE(!opening || !resident);
    }
    for (size_t i = 0; i < RESERVATIONS; i++)
        verify(starts[i], USED_BYTES, i + 1);
}
