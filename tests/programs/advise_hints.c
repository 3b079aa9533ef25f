// Advice that is only a hint changes no byte.
#include "tests/programs/paged.h"

int main(void)
{
    const int hints[] = {MADV_WILLNEED, MADV_COLD,     MADV_PAGEOUT, MADV_SEQUENTIAL,
                         MADV_RANDOM,   MADV_DONTDUMP, MADV_DODUMP,  MADV_NORMAL};
    char *const memory = map_filled(BIG, 1);
    for (size_t at = 0; at < BIG; at += MIB)
        REQUIRE(madvise(memory + at, MIB, hints[at / MIB % (sizeof hints / sizeof *hints)]) == 0);
    verify(memory, BIG, 1);
}
