// Puts guard markers on evicted pages. They hold against read-ahead, and leave zeros when removed.
#include <sys/uio.h>

#include "tests/programs/probes.h"

enum { STRIDE = MIB };

static bool by_vector;

static bool advise(char *memory, size_t bytes, int advice)
{
    if (!by_vector)
        return madvise(memory, bytes, advice) == 0;
    const int self = (int)syscall(SYS_pidfd_open, getpid(), 0);
    const struct iovec parts[] = {{memory, PAGE}, {memory + PAGE, bytes - PAGE}};
    const bool done = syscall(SYS_process_madvise, self, parts, 2, advice, 0) == (long)bytes;
    REQUIRE(close(self) == 0);
    return done;
}

int main(int argc, char **argv)
{
    by_vector = argc > 1 && mode_is(argv, "process_madvise");
    char *const memory = map_filled(BIG, 1);
    skip_unless(advise(memory, 2 * PAGE, GUARD_INSTALL), "guard markers");
    for (size_t at = STRIDE; at < BIG; at += STRIDE)
        REQUIRE(advise(memory + at, 2 * PAGE, GUARD_INSTALL));
    for (size_t at = 0; at < BIG; at += STRIDE) {
        REQUIRE(write_faults(memory + at) && write_faults(memory + at + PAGE));
        verify_part(memory, at + 2 * PAGE, STRIDE - 2 * PAGE, 1);
    }
    REQUIRE(advise(memory, BIG, GUARD_REMOVE));
    for (size_t at = 0; at < BIG; at += STRIDE) {
        verify_part(memory, at, 2 * PAGE, ZEROS);
        verify_part(memory, at + 2 * PAGE, PAGE, 1);
    }
    // A refusal at a locked page leaves the pages beyond it as they were.
    REQUIRE(mlock(memory + 2 * PAGE, PAGE) == 0);
    REQUIRE(!advise(memory + 2 * PAGE, STRIDE - 2 * PAGE, GUARD_INSTALL));
    verify_part(memory, 2 * PAGE, STRIDE - 2 * PAGE, 1);
}
