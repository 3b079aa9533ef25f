// Maps anonymous memory and a file over evicted pages; the old bytes never come back.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map_filled(BIG, 1);
    const int file = scratch_file(0);
    REQUIRE(ftruncate(file, MIB) == 0);
    for (size_t at = 0; at < BIG; at += 4 * MIB) {
        char *const piece = memory + at;
        REQUIRE(mmap(piece, MIB, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0) == piece);
        REQUIRE(mmap(piece + MIB, MIB, PROT_READ, MAP_PRIVATE | MAP_FIXED, file, 0) == piece + MIB);
    }
    for (size_t at = 0; at < BIG; at += 4 * MIB) {
        verify_part(memory, at, 2 * MIB, ZEROS);
        verify_part(memory, at + 2 * MIB, 2 * MIB, 1);
    }
    REQUIRE(mmap(memory, BIG, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0) == memory);
    verify(fill(memory, BIG, 2), BIG, 2);
}
