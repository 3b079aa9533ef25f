// Keeps all its data in a static array, and never allocates.
#include "tests/programs/paged.h"

int main(void)
{
    static uint64_t array[BIG / sizeof(uint64_t)];
    verify(fill(array, BIG, 1), BIG, 1);
}
