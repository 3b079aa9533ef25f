// Fills memory, then does what each line of its input says and answers with the line's number, so
// that a test can measure or break things in between.
#include "tests/programs/paged.h"

static char *memory;
static uint64_t seed = 1;
static bool stamped;

// "stamp" changes one 4 KiB block in every 64 KiB.
static bool is_stamped_block(size_t at)
{
    return at % (16 * PAGE) == 0;
}

static void check(size_t bytes)
{
    for (size_t at = 0; at < bytes; at += PAGE)
        verify_part(memory, at, PAGE, seed + (stamped && is_stamped_block(at)));
}

static void check_in_child(size_t bytes, const char *program)
{
    const pid_t child = checked_fork();
    if (child == 0) {
        check(bytes);
        REQUIRE(!program || execl(program, program, NULL) == 0);
        _exit(0);
    }
    await_success(child);
}

static void obey(const char *order)
{
    if (!strcmp(order, "read\n")) {
        check(BIG);
    } else if (!strcmp(order, "write\n")) {
        fill(memory, BIG, seed += 2);
        stamped = false;
    } else if (!strcmp(order, "stamp\n")) {
        for (size_t at = 0; at < BIG; at += PAGE)
            if (is_stamped_block(at))
                fill_part(memory, at, PAGE, seed + 1);
        stamped = true;
    } else if (!strcmp(order, "fork\n")) {
        check_in_child(BIG, NULL);
    } else if (!strcmp(order, "exec\n")) {
        check_in_child(0, "/bin/true");
    } else {
        REQUIRE(!strcmp(order, "grow\n"));
        press();
    }
}

int main(void)
{
    memory = fill(aligned_alloc(2 * MIB, BIG), BIG, seed);
    say("ready");
    char order[32];
    for (int count = 1; fgets(order, sizeof order, stdin); count++) {
        obey(order);
        dprintf(STDOUT_FILENO, "done %d\n", count);
    }
}
