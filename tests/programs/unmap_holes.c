// Unmaps parts of an evicted mapping: the rest keeps its data, and new maps in the holes are empty.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    const size_t hole = 37 * PAGE;
    for (size_t at = 0; at < BIG; at += MIB) {
        REQUIRE(munmap(memory + at, hole) == 0);
        REQUIRE(mmap(memory + at, hole, READ_WRITE, PRIVATE | MAP_FIXED_NOREPLACE, -1, 0) ==
                memory + at);
    }
    for (size_t at = 0; at < BIG; at += MIB) {
        verify_part(memory, at, hole, ZEROS);
        verify_part(memory, at + hole, MIB - hole, 1);
    }
}
