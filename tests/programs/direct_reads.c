// Threads read a file with O_DIRECT into paged memory, so that pages are chosen for eviction while
// the device is writing them.
#include "tests/programs/paged.h"

enum { THREADS = 4, SHARE = BIG / THREADS };

static int file;

static void *read_share(void *unused)
{
    char *const buffer = map_filled(SHARE, 2);
    for (size_t at = 0; at < SHARE; at += MIB)
        REQUIRE(pread(file, buffer + at, MIB, (off_t)at) == MIB);
    verify(buffer, SHARE, 1);
    return unused;
}

int main(void)
{
    file = scratch_file(O_DIRECT);
    char *const source = map_filled(SHARE, 1);
    press();
    for (size_t at = 0; at < SHARE; at += MIB)
        REQUIRE(write(file, source + at, MIB) == MIB);
    in_threads(THREADS, read_share);
}
