// MADV_DONTNEED turns pages into zeros, wherever they are.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    const size_t dropped = 101 * PAGE;
    for (size_t at = 0; at < BIG; at += MIB)
        REQUIRE(madvise(memory + at, dropped, MADV_DONTNEED) == 0);
    press();
    for (size_t at = 0; at < BIG; at += MIB) {
        verify_part(memory, at, dropped, ZEROS);
        verify_part(memory, at + dropped, MIB - dropped, 1);
    }
}
