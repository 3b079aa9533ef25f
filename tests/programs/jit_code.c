// Writes a function into every page and calls it. The pages stay writable ("rwx") or are flipped
// to read and execute ("rx").
#include "tests/programs/paged.h"

static void emit(char *page, uint32_t result)
{
    page[0] = (char)0xb8; // mov eax, result
    memcpy(page + 1, &result, sizeof result);
    page[5] = (char)0xc3; // ret
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    const bool flip = mode_is(argv, "rx");
    char *const code = map_with(BIG, flip ? READ_WRITE : READ_WRITE | PROT_EXEC, PRIVATE);
    for (size_t piece = 0; piece < BIG; piece += MIB) {
        fill_part(code, piece, MIB, 1);
        for (size_t at = piece; at < piece + MIB; at += PAGE)
            emit(code + at, (uint32_t)at);
        REQUIRE(!flip || mprotect(code + piece, MIB, PROT_READ | PROT_EXEC) == 0);
    }
    for (size_t at = 0; at < BIG; at += PAGE)
        REQUIRE(((uint32_t(*)(void))(code + at))() == at);
}
