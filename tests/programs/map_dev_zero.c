// Takes its memory from private maps of /dev/zero: most through libc, and some without.
#include "kernel.h"
#include "tests/programs/paged.h"

int main(void)
{
    const int fd = open("/dev/zero", O_RDONLY);
    char *const hooked = mmap(NULL, BIG, READ_WRITE, MAP_PRIVATE, fd, 0);
    char *const bare = kernel_pointer(
        (uint64_t)kernel_call(SYS_mmap, NULL, 4 * MIB, READ_WRITE, MAP_PRIVATE, fd, 0));
    fill(hooked, BIG, 1);
    fill(bare, 4 * MIB, 2);
    verify(hooked, BIG, 1);
    verify(bare, 4 * MIB, 2);

    const int write_only = open("/dev/zero", O_WRONLY);
    REQUIRE(mmap(NULL, PAGE, READ_WRITE, MAP_PRIVATE, write_only, 0) == MAP_FAILED);
    REQUIRE(errno == EACCES);
}
