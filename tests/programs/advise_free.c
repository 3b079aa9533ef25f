// After MADV_FREE a page holds its old bytes or zeros, a later write is kept, and the pages that
// the kernel leaves mapped still count.
#include "tests/programs/paged.h"

int main(void)
{
    char *const memory = map(2 * BIG);
    for (size_t at = 0; at < 2 * BIG; at += MIB) {
        fill_part(memory, at, MIB, 1);
        REQUIRE(madvise(memory + at, MIB, MADV_FREE) == 0);
        fill_part(memory, at, MIB / 2, 2);
    }
    for (size_t at = 0; at < 2 * BIG; at += MIB) {
        verify_part(memory, at, MIB / 2, 2);
        for (size_t word = at + MIB / 2; word < at + MIB; word += sizeof(uint64_t)) {
            const uint64_t found = *(volatile uint64_t *)(memory + word);
            REQUIRE(found == 0 || found == word_at(word, 1));
        }
    }
}
