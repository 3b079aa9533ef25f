// Skims its memory faster than the pager can supply it. Now and then it changes the pages just
// ahead, which are then on their way in.
#define BIG (192 * MIB)
#include "tests/programs/probes.h"

enum { SEED = 1, PASSES = 3 };
enum { STRETCH_BYTES = 6 * MIB + 17 * PAGE, CHANGE_BYTES = MIB, LANDING_US = 1000 };

static char *memory;

// Whatever was on its way has time to land first.
static void expect_zeros_and_refill(size_t at)
{
    usleep(LANDING_US);
    verify_part(memory, at, CHANGE_BYTES, ZEROS);
    fill_part(memory, at, CHANGE_BYTES, SEED);
}

static void discard(size_t at)
{
    REQUIRE(madvise(memory + at, CHANGE_BYTES, MADV_DONTNEED) == 0);
    expect_zeros_and_refill(at);
}

static void move_away(size_t at)
{
    char *const place = mremap(memory + at, CHANGE_BYTES, CHANGE_BYTES,
                               MREMAP_MAYMOVE | MREMAP_FIXED, map(CHANGE_BYTES));
    REQUIRE(place != MAP_FAILED);
    verify_part(place - at, at, CHANGE_BYTES, SEED);
    REQUIRE(munmap(place, CHANGE_BYTES) == 0);
    REQUIRE(mmap(memory + at, CHANGE_BYTES, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0) == memory + at);
    expect_zeros_and_refill(at);
}

static void share_with_child(size_t at)
{
    const pid_t child = checked_fork();
    verify_part(memory, at, CHANGE_BYTES, SEED);
    if (child == 0)
        _exit(0);
    await_success(child);
}

static void guard(size_t at)
{
    skip_unless(madvise(memory + at, CHANGE_BYTES, GUARD_INSTALL) == 0, "guard markers");
    usleep(LANDING_US);
    for (size_t page = 0; page < CHANGE_BYTES; page += 16 * PAGE)
        REQUIRE(write_faults(memory + at + page));
    REQUIRE(madvise(memory + at, CHANGE_BYTES, GUARD_REMOVE) == 0);
    expect_zeros_and_refill(at);
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    void (*const change)(size_t) = mode_is(argv, "discard") ? discard
                                   : mode_is(argv, "move")  ? move_away
                                   : mode_is(argv, "fork")  ? share_with_child
                                                            : guard;
    memory = map_filled(BIG, SEED);
    size_t skimmed = 0;
    for (unsigned pass = 0; pass < PASSES; pass++)
        for (size_t at = 0; at < BIG; at += PAGE) {
            if (++skimmed % (STRETCH_BYTES / PAGE) == 0 && at + CHANGE_BYTES <= BIG)
                change(at);
            verify_part(memory, at, sizeof(uint64_t), SEED);
        }
    verify(memory, BIG, SEED);
    say("done");
    REQUIRE(getchar() == EOF); // The test looks at the daemon's threads meanwhile.
}
