// mprotect and madvise take a length that passes the end of memory, and work until something stops
// them.
#include "tests/programs/probes.h"

enum { PART = 4 * MIB };
static const size_t overlong = (size_t)1 << 47;

static void protect_up_to_a_gap(void)
{
    char *const memory = map_filled(PART + PAGE, 1);
    press();
    REQUIRE(munmap(memory + PART, PAGE) == 0);
    REQUIRE(mprotect(memory, overlong, PROT_READ) == -1 && errno == ENOMEM);
    verify(memory, PART, 1);
    REQUIRE(write_faults(memory) && write_faults(memory + PART - 1));
    REQUIRE(mprotect(memory, SIZE_MAX - PAGE, READ_WRITE) == -1 && errno == ENOMEM); // It wraps.
    REQUIRE(write_faults(memory));
}

static void discard_up_to_a_locked_page(void)
{
    char *const memory = map_filled(PART + PAGE, 2);
    REQUIRE(mlock(memory + PART, PAGE) == 0);
    press();
    REQUIRE(madvise(memory, overlong, MADV_DONTNEED) == -1 && errno == EINVAL);
    verify(memory, PART, ZEROS);
    verify_part(memory, PART, PAGE, 2);
}

int main(void)
{
    protect_up_to_a_gap();
    discard_up_to_a_locked_page();
}
