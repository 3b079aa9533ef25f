// Three generations share evicted pages; each writes its own part and sees no other's writes.
#include "tests/programs/paged.h"

enum { GENERATIONS = 3, PART = BIG / 4 };

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    size_t generation = 0;
    pid_t child = 0;
    while (generation + 1 < GENERATIONS && (child = checked_fork()) == 0)
        generation++;

    fill_part(memory, generation * PART, PART, 2);
    for (size_t part = 0; part < BIG / PART; part++)
        verify_part(memory, part * PART, PART, part == generation ? 2 : 1);
    if (child > 0)
        await_success(child);
}
