// Reserves 1 TiB and uses a MiB here and there.
#include "tests/programs/paged.h"

int main(void)
{
    const size_t reserved = MIB * MIB;
    const size_t stride = reserved / (BIG / MIB);
    char *const memory = mmap(NULL, reserved, READ_WRITE, PRIVATE | MAP_NORESERVE, -1, 0);
    skip_unless(memory != MAP_FAILED, "overcommitting 1 TiB");
    for (size_t at = 0; at < reserved; at += stride)
        fill_part(memory, at, MIB, 1);
    for (size_t at = 0; at < reserved; at += stride)
        verify_part(memory, at, MIB, 1);
    REQUIRE(munmap(memory, reserved) == 0);
}
