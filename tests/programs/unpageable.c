// Holds more than the limit in memory of the kind that its argument names, which cannot be paged,
// and goes on working.
#include <linux/io_uring.h>
#include <sys/resource.h>
#include <sys/uio.h>

#include "tests/programs/paged.h"

enum { BYTES = 32 * MIB };

static void work_beside(char *held)
{
    fill(held, BYTES, 1);
    press();
    usleep(1200000); // Long enough for a warning, and for a second one if it were repeated.
    press();
    verify(held, BYTES, 1);
}

static __attribute__((noinline)) void work_on_stack(void)
{
    _Alignas(uint64_t) char held[BYTES];
    work_beside(held);
}

static char *pin(char *memory)
{
    const long ring = syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){0});
    const struct iovec buffer = {memory, BYTES};
    skip_unless(ring >= 0 &&
                    syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &buffer, 1) == 0,
                "io_uring's registered buffers");
    return memory;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    if (mode_is(argv, "shared")) {
        work_beside(map_with(BYTES, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS));
    } else if (mode_is(argv, "stack")) {
        const struct rlimit limit = {2 * BYTES, 2 * BYTES};
        skip_unless(setrlimit(RLIMIT_STACK, &limit) == 0, "a large stack");
        work_on_stack();
    } else if (mode_is(argv, "locked")) {
        char *const held = map(BYTES);
        skip_unless(mlock(held, BYTES) == 0, "mlock");
        work_beside(held);
    } else if (mode_is(argv, "pinned")) {
        work_beside(pin(map(BYTES)));
    } else if (mode_is(argv, "mlockall")) {
        char *const held = map_filled(BYTES, 2);
        skip_unless(mlockall(MCL_CURRENT | MCL_FUTURE) == 0, "mlockall");
        verify(held, BYTES, 2);
        work_beside(held);
    } else {
        REQUIRE(mode_is(argv, "private_file"));
        const int file = scratch_file(0);
        REQUIRE(ftruncate(file, BYTES) == 0);
        work_beside(mmap(NULL, BYTES, READ_WRITE, MAP_PRIVATE, file, 0));
    }
}
