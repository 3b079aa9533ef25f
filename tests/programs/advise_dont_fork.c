// A child has a hole under MADV_DONTFORK; what it maps or grows there is empty. With the argument
// "_Fork" the child is made without fork's handlers.
#include "tests/programs/paged.h"

enum { SETTLING_US = 200000 };

int main(int argc, char **argv)
{
    (void)argc;
    char *const memory = map_filled(BIG, 1);
    char *const hole = memory + BIG / 4;
    REQUIRE(madvise(hole, BIG / 2, MADV_DONTFORK) == 0);
    usleep(SETTLING_US); // An eviction under way would make the pager look at the child early.
    const pid_t child = mode_is(argv, "_Fork") ? _Fork() : checked_fork();
    if (child == 0) {
        // The kernel refuses these only if something else has taken the hole already.
        if (mremap(memory, BIG / 4, BIG / 2, 0) == memory)
            verify(hole, BIG / 4, ZEROS);
        if (mmap(hole + BIG / 4, MIB, READ_WRITE, PRIVATE | MAP_FIXED_NOREPLACE, -1, 0) !=
            MAP_FAILED)
            verify(hole + BIG / 4, MIB, ZEROS);
        verify(memory, BIG / 4, 1);
        verify_part(memory, BIG - BIG / 4, BIG / 4, 1);
        _exit(0);
    }
    await_success(child);
    verify(memory, BIG, 1);
}
