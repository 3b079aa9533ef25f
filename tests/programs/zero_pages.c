// Writes nothing but zeros, which need no room in the swap file.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(2 * BIG, ZEROS);
    verify(memory, 2 * BIG, ZEROS);
}
