// Locks pages of a large array, with and without libc, whatever state the pager has them in. Most
// are from a part that nearly fits, so that some are on standby.
#include "tests/programs/paged.h"

#include "demos/scramble.h"

enum { WARM_PAGES = BIG / 16 * 3 / PAGE, LOCKS = 4 * WARM_PAGES };

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    skip_unless(mlock(memory, PAGE) == 0 && munlock(memory, PAGE) == 0, "mlock");
    for (uint64_t i = 0; i < LOCKS; i++) {
        const size_t at = scramble(i) % (i % 3 ? WARM_PAGES : BIG / PAGE) * PAGE;
        char *const page = memory + at;
        REQUIRE(i % 2 ? mlock(page, PAGE) == 0
                      : raw_call(SYS_mlock, (long)page, PAGE, 0, 0, 0) == 0);
        verify_part(memory, at, PAGE, 1);
        REQUIRE(munlock(page, PAGE) == 0);
    }
}
