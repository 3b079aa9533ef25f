// Does a little of everything with as few pages as will overflow the smallest limit, so that
// failing each of the daemon's calls in turn stays quick.
#include "tests/programs/paged.h"

int main(void)
{
    enum { BYTES = 8 * MIB };
    char *memory = map_filled(BYTES, 1);
    const pid_t child = checked_fork();
    if (child == 0) {
        verify(memory, MIB / 4, 1);
        _exit(0);
    }
    const int status = status_of(child);
    if (WIFSIGNALED(status))
        pause(); // The job is being ended; to exit first would hide its status.
    REQUIRE(status == 0 && madvise(memory + MIB, MIB, MADV_DONTNEED) == 0);
    memory = mremap(memory, BYTES, 2 * BYTES, MREMAP_MAYMOVE);
    REQUIRE(memory != MAP_FAILED);
    verify(memory, MIB, 1);
    verify_part(memory, MIB, MIB, ZEROS);
    verify_part(memory, 2 * MIB, BYTES - 2 * MIB, 1);
    say("verified");
}
