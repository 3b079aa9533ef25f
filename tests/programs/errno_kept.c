// Calls that succeed leave errno alone, and calls that fail give the kernel's answer.
#include "tests/programs/paged.h"

int main(void)
{
    char *pieces[BIG / MIB];
    for (size_t i = 0; i < BIG / MIB; i++) {
        errno = EDOM;
        pieces[i] = map_filled(MIB, i + 1);
        REQUIRE(errno == EDOM);
    }
    char *const first = pieces[0];
    REQUIRE(mmap(NULL, 0, READ_WRITE, PRIVATE, -1, 0) == MAP_FAILED && errno == EINVAL);
    REQUIRE(mmap(first, PAGE, READ_WRITE, PRIVATE | MAP_FIXED_NOREPLACE, -1, 0) == MAP_FAILED);
    REQUIRE(errno == EEXIST);
    REQUIRE(mmap(first, PAGE, READ_WRITE, MAP_PRIVATE | MAP_FIXED, -1, 0) == MAP_FAILED);
    REQUIRE(errno == EBADF);
    REQUIRE(munmap(first + 1, PAGE) < 0 && errno == EINVAL);
    REQUIRE(madvise(first + 1, PAGE, MADV_DONTNEED) < 0 && errno == EINVAL);
    REQUIRE(mprotect(first + 1, PAGE, PROT_NONE) < 0 && errno == EINVAL);
    REQUIRE(mremap(first, PAGE, 2 * PAGE, 0) == MAP_FAILED && errno == ENOMEM);
    REQUIRE(madvise(first, MIB, MADV_REMOVE) < 0 && errno == EINVAL);
    for (size_t i = 0; i < BIG / MIB; i++)
        verify(pieces[i], MIB, i + 1);
}
