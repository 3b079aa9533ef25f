// Shifts a buffer by a few bytes, so that single instructions span pages, backward and forward.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG + PAGE, 1);
    memmove(memory + 1003, memory, BIG);
    memmove(memory, memory + 1003, BIG);
    verify(memory, BIG, 1);
}
