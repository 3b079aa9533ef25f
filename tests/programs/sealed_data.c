// Makes each piece read-only ("read") or inaccessible ("none") once it is filled; such pages still
// have to leave.
#include "tests/programs/paged.h"

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    const int sealed = mode_is(argv, "read") ? PROT_READ : PROT_NONE;
    char *const memory = map(BIG);
    for (size_t at = 0; at < BIG; at += MIB) {
        fill_part(memory, at, MIB, 1);
        REQUIRE(mprotect(memory + at, MIB, sealed) == 0);
    }
    for (size_t at = 0; at < BIG; at += MIB) {
        REQUIRE(mprotect(memory + at, MIB, PROT_READ) == 0);
        verify_part(memory, at, MIB, 1);
        REQUIRE(mprotect(memory + at, MIB, sealed) == 0);
    }
}
