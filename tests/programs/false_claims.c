// The kernel tells of an unmap even when the call then fails, and tells nothing when a mapping
// grows back. Every call here is a bare one, so no hook can help.
#include <sys/resource.h>

#include "tests/programs/paged.h"

#define BYTES (24 * MIB)
#define FAR_FROM_ALL ((char *)0x200000000000)

static long map_over(char *address, size_t bytes)
{
    return raw_call(SYS_mmap, (long)address, (long)bytes, READ_WRITE, PRIVATE | MAP_FIXED, -1);
}

static long unmap(char *address, size_t bytes)
{
    return raw_call(SYS_munmap, (long)address, (long)bytes, 0, 0, 0);
}

static char *evicted_memory(void)
{
    REQUIRE(mmap(FAR_FROM_ALL, BYTES, READ_WRITE, PRIVATE | MAP_FIXED_NOREPLACE, -1, 0) ==
            FAR_FROM_ALL);
    fill(FAR_FROM_ALL, BYTES, 1);
    press();
    return FAR_FROM_ALL;
}

static void fail_at_the_limit(char *address)
{
    REQUIRE(setrlimit(RLIMIT_AS, &(struct rlimit){1024 * MIB, 1024 * MIB}) == 0);
    REQUIRE(map_over(address, 2048 * MIB) == -ENOMEM);
}

static void limit(char *memory)
{
    for (size_t offset = 0; offset < BYTES; offset += 5 * MIB)
        fail_at_the_limit(memory + offset);
    verify(memory, BYTES, 1);
}

static void seal(char *memory)
{
    skip_unless(syscall(MSEAL, memory + BYTES - PAGE, PAGE, 0) == 0, "mseal");
    REQUIRE(unmap(memory + MIB, BYTES - MIB) == -EPERM);
    verify(memory, BYTES, 1);
}

// The second claim is false, although its first pages are gone.
static void true_then_false(char *memory)
{
    for (size_t offset = 0; offset < BYTES / 2; offset += MIB) {
        REQUIRE(unmap(memory + offset, MIB) == 0);
        fail_at_the_limit(memory + offset);
    }
    verify_part(memory, BYTES / 2, BYTES / 2, 1);
}

static void regrow(char *memory)
{
    for (size_t end = BYTES; end > MIB; end -= MIB) {
        REQUIRE(unmap(memory + end - MIB, BYTES - end + MIB) == 0);
        REQUIRE(raw_call(SYS_mremap, (long)memory, (long)(end - MIB), BYTES, 0, 0) == (long)memory);
        verify(memory + end - MIB, MIB, ZEROS);
    }
    verify(memory, MIB, 1);
}

static void fail_then_fork(char *memory)
{
    fail_at_the_limit(memory + MIB);
    const long child = raw_call(SYS_fork, 0, 0, 0, 0, 0);
    if (child == 0) {
        verify(memory, BYTES, 1);
        _exit(0);
    }
    await_success((pid_t)child);
}

static void fail_then_move(char *memory)
{
    char *const target = memory + 2 * BYTES;
    fail_at_the_limit(memory);
    REQUIRE(raw_call(SYS_mremap, (long)memory, BYTES, BYTES, MREMAP_MAYMOVE | MREMAP_FIXED,
                     (long)target) == (long)target);
    verify(target, BYTES, 1);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(char *memory);
    } modes[] = {{"limit", limit},   {"seal", seal},           {"true-then-false", true_then_false},
                 {"regrow", regrow}, {"fork", fail_then_fork}, {"move", fail_then_move}};
    size_t mode = 0;
    while (!mode_is(argv, modes[mode].name))
        REQUIRE(argc == 2 && ++mode < sizeof modes / sizeof *modes);
    modes[mode].run(evicted_memory());
    map_filled(BIG / 2, 2);
    press();
}
