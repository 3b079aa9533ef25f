// Locks secrets in each way there is, then waits, so that a test can search the swap file. An
// unlocked decoy shows that the search works.
#include "tests/programs/paged.h"

enum { BYTES = 64 * PAGE };

static char *stamp(char *memory, const char *text)
{
    for (size_t at = 0; at < BYTES; at += PAGE) {
        fill_part(memory, at, PAGE, 1);
        // The text is put together here, so that no other copy of it is in memory.
        snprintf(memory + at, 16, "<%s>", text);
    }
    return memory;
}

static void verify_stamped(const char *memory)
{
    for (size_t at = 0; at < BYTES; at += PAGE)
        verify_part(memory, at + 16, PAGE - 16, 1);
}

int main(void)
{
    // The ranges to lock have been evicted once already.
    char *const memory = map_filled(BIG, 2);
    char *const secrets[] = {memory, memory + MIB, memory + 2 * MIB,
                             map_with(BYTES, READ_WRITE, PRIVATE | MAP_LOCKED)};
    skip_unless(mlock(secrets[0], BYTES) == 0, "mlock");
    REQUIRE(mlock2(secrets[1], BYTES, MLOCK_ONFAULT) == 0);
    REQUIRE(raw_call(SYS_mlock, (long)secrets[2], BYTES, 0, 0, 0) == 0);
    verify(memory, 3 * MIB, 2);
    for (size_t i = 0; i < 4; i++)
        stamp(secrets[i], "secret");
    for (size_t at = BIG / 2; at < BIG; at += BYTES)
        stamp(memory + at, "decoy");
    press();

    say("ready");
    char byte;
    REQUIRE(read(STDIN_FILENO, &byte, 1) >= 0);
    for (size_t i = 0; i < 4; i++) {
        REQUIRE(munlock(secrets[i], BYTES) == 0);
        verify_stamped(secrets[i]);
    }
    verify_part(memory, 3 * MIB, BIG / 4, 2);
}
