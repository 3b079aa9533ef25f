// A child discards one page in every 2 MiB, and then its parent writes them all. With large pages,
// each unit has frames of both.
#include "tests/programs/paged.h"

enum { ROUNDS = 4, UNIT = 2 << 20, BYTES = 4 * UNIT };

static _Noreturn void discard_and_wait(char *memory, int ready_fd, int release_fd)
{
    for (size_t at = 0; at < BYTES; at += UNIT)
        REQUIRE(madvise(memory + at, PAGE, MADV_DONTNEED) == 0);
    REQUIRE(write(ready_fd, "", 1) == 1 && read(release_fd, &(char){0}, 1) == 1);
    for (size_t at = 0; at < BYTES; at += UNIT)
        verify_part(memory, at + PAGE, UNIT - PAGE, 1);
    _exit(0);
}

int main(void)
{
    int ready[2];
    int release[2];
    REQUIRE(pipe(ready) == 0 && pipe(release) == 0);
    char *const arena = aligned_alloc(UNIT, BIG);
    for (size_t round = 0; round < ROUNDS; round++) {
        char *const memory = fill(arena + round * BYTES, BYTES, 1);
        const pid_t child = checked_fork();
        if (child == 0)
            discard_and_wait(memory, ready[1], release[0]);
        REQUIRE(read(ready[0], &(char){0}, 1) == 1);
        fill(memory, BYTES, 2);
        press();
        press();
        verify(memory, BYTES, 2);
        REQUIRE(write(release[1], "", 1) == 1);
        await_success(child);
    }
}
