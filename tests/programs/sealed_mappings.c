// Holds 32 MiB that is read-only and sealed, so that it can be neither moved nor discarded. The
// read-only memory around it can.
#include <dlfcn.h>

#include "tests/programs/probes.h"

enum { STRIPE = 16 * PAGE };

// What is never touched after it has been sealed need not stay.
static void seal_and_leave(void)
{
    // Only a recent libc has this function, but the shim always does.
    int (*const by_function)(void *, size_t, unsigned long) = dlsym(RTLD_DEFAULT, "mseal");
    for (size_t bytes = 0; bytes < BIG; bytes += 4 * MIB) {
        char *const memory = map_filled(4 * MIB, 2);
        REQUIRE(mprotect(memory, 4 * MIB, PROT_READ) == 0);
        REQUIRE(by_function && bytes / (4 * MIB) % 2 ? by_function(memory, 4 * MIB, 0) == 0
                                                     : syscall(MSEAL, memory, 4 * MIB, 0) == 0);
        verify(memory, PAGE, 2);
    }
    verify(map_filled(BIG, 1), BIG, 1);
}

int main(int argc, char **argv)
{
    if (argc > 1 && mode_is(argv, "leave")) {
        seal(map(PAGE), PAGE); // It skips where the kernel has no seals.
        seal_and_leave();
        return 0;
    }
    char *const memory = map_filled(BIG, 1);
    REQUIRE(mprotect(memory, BIG, PROT_READ) == 0);
    for (size_t at = 0; at < BIG; at += (size_t)2 * STRIPE)
        seal(memory + at, STRIPE);
    verify(memory, BIG, 1);
    press();
    verify(memory, BIG, 1);
}
