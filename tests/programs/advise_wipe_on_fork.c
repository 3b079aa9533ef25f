// A child finds zeros under MADV_WIPEONFORK, and data again after MADV_KEEPONFORK.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    REQUIRE(madvise(memory, BIG / 2, MADV_WIPEONFORK) == 0);
    REQUIRE(madvise(memory, BIG / 4, MADV_KEEPONFORK) == 0);
    const pid_t child = checked_fork();
    if (child == 0) {
        verify(memory, BIG / 4, 1);
        verify_part(memory, BIG / 4, BIG / 4, ZEROS);
        verify_part(memory, BIG / 2, BIG / 2, 1);
        _exit(0);
    }
    await_success(child);
    verify(memory, BIG, 1);
}
