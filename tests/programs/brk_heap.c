// Moves the break itself: what it gives back and takes again reads as zeros.
#include "tests/programs/paged.h"

int main(void)
{
    REQUIRE(sbrk((intptr_t)(-(uintptr_t)sbrk(0) % PAGE)) != (void *)-1);
    char *const heap = sbrk(0);
    for (size_t at = 0; at < BIG; at += 16 * PAGE) {
        REQUIRE(sbrk(16 * PAGE) == heap + at);
        fill_part(heap, at, 16 * PAGE, 1);
    }
    REQUIRE(brk(heap + BIG / 4) == 0);
    REQUIRE(brk(heap + BIG) == 0);
    verify(heap, BIG / 4, 1);
    verify_part(heap, BIG / 4, BIG - BIG / 4, ZEROS);
}
