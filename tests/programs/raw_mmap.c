// Maps, moves and unmaps with system calls that no preloaded library sees.
#include "tests/programs/paged.h"

int main(void)
{
    const long first = raw_call(SYS_mmap, 0, BIG, READ_WRITE, PRIVATE, -1);
    REQUIRE(first > 0);
    fill((char *)first, BIG, 1);
    const long moved = raw_call(SYS_mremap, first, BIG, 2 * BIG, MREMAP_MAYMOVE, 0);
    REQUIRE(moved > 0);
    fill_part((char *)moved, BIG, BIG / 2, 1);
    REQUIRE(raw_call(SYS_madvise, moved, MIB, MADV_DONTNEED, 0, 0) == 0);
    verify((char *)moved, MIB, ZEROS);
    verify_part((char *)moved, MIB, BIG + BIG / 2 - MIB, 1);
    REQUIRE(raw_call(SYS_munmap, moved, 2 * BIG, 0, 0, 0) == 0);
}
