// Calls that act on more, or on less, than the range that they name.
#include <sys/shm.h>
#include <sys/uio.h>

#include "tests/programs/probes.h"

enum { PART = 2 * MIB, MOVE = MREMAP_MAYMOVE | MREMAP_FIXED, PROT_ATOMIC = 8 };
static const size_t overlong = (size_t)1 << 47;

static void protect_up_to_a_gap(void)
{
    char *const memory = map_filled(PART + PAGE, 1);
    press();
    REQUIRE(munmap(memory + PART, PAGE) == 0);
    REQUIRE(mprotect(memory, overlong, PROT_READ) == -1 && errno == ENOMEM);
    verify(memory, PART, 1);
    REQUIRE(write_faults(memory) && write_faults(memory + PART - 1));
    REQUIRE(mprotect(memory, SIZE_MAX - PAGE, READ_WRITE) == -1 && errno == ENOMEM); // It wraps.
    REQUIRE(write_faults(memory));
    REQUIRE(mprotect(memory, PART, READ_WRITE | PROT_ATOMIC) == 0 && !write_faults(memory));
}

static void discard_up_to_a_locked_page(void)
{
    char *const memory = map_filled(PART + PAGE, 2);
    REQUIRE(mlock(memory + PART, PAGE) == 0);
    press();
    REQUIRE(madvise(memory, overlong, MADV_DONTNEED) == -1 && errno == EINVAL);
    verify(memory, PART, ZEROS);
    verify_part(memory, PART, PAGE, 2);
}

// From Linux 6.17 a move may cover gaps, and leaves the target alone opposite them.
static void move_with_gaps(void)
{
    char *const target = map_filled((size_t)4 * PART, 2);
    char *const source = map_filled((size_t)4 * PART, 1);
    char *const trial = map(4 * PAGE);
    REQUIRE(mprotect(trial, PAGE, PROT_READ) == 0);
    skip_unless(mremap(trial, 2 * PAGE, 2 * PAGE, MOVE, trial + 2 * PAGE) != MAP_FAILED,
                "a move of several mappings");
    press();
    REQUIRE(munmap(source + PART, PART) == 0 && munmap(source + (size_t)3 * PART, PART) == 0);
    REQUIRE(mremap(source + PART, (size_t)2 * PART, (size_t)2 * PART, MOVE, target) == MAP_FAILED);
    REQUIRE(mremap(source, (size_t)4 * PART, (size_t)4 * PART, MOVE, target) == target);
    press();
    for (size_t part = 0; part < 4; part++)
        verify_part(target, part * PART, PART, part % 2 ? 2 : 1);
}

// The first mapping may have moved or not, but its bytes are whole in one of the two places.
static void fail_half_way(void)
{
    char *const target = map_filled((size_t)2 * PART, 2);
    char *const source = map_filled((size_t)2 * PART, 1);
    press();
    REQUIRE(mmap(source + PART, PART, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0) !=
            MAP_FAILED);
    seal(source + PART, PART);
    REQUIRE(mremap(source, (size_t)2 * PART, (size_t)2 * PART, MOVE, target) == MAP_FAILED);
    char *const kept = msync(source, PART, MS_ASYNC) == 0 ? source : target;
    press();
    verify(kept, PART, 1);
}

static char *evicted_huge_place(void)
{
    char *const memory = map_filled((size_t)2 * PART, 1);
    press();
    return memory + -(uintptr_t)memory % PART;
}

static void use_afresh(char *place)
{
    REQUIRE(mmap(place, PART, READ_WRITE, PRIVATE | MAP_FIXED_NOREPLACE, -1, 0) == place);
    fill(place, PART / 2, 3);
    press();
    verify(place, PART / 2, 3);
    verify(place + PART / 2, PART / 2, ZEROS);
}

// No huge page has to be reserved, since none is touched.
static void replace_with_huge_pages(void)
{
    char *const huge = mmap(NULL, PART, READ_WRITE, PRIVATE | MAP_HUGETLB | MAP_NORESERVE, -1, 0);
    skip_unless(huge != MAP_FAILED, "MAP_HUGETLB");
    char *place = evicted_huge_place();
    char *const away = evicted_huge_place();
    REQUIRE(mremap(huge, PAGE, PAGE, MOVE, place) == place);
    REQUIRE(mremap(place, PAGE, PAGE, MOVE, away) == away);
    use_afresh(place);

    place = evicted_huge_place();
    const int segment = shmget(IPC_PRIVATE, PAGE, 0600 | SHM_HUGETLB | SHM_NORESERVE);
    if (segment < 0) // It takes a privilege.
        return;
    const void *const attached = shmat(segment, place, SHM_REMAP);
    REQUIRE(shmctl(segment, IPC_RMID, NULL) == 0 && attached == place && shmdt(place) == 0);
    use_afresh(place);
}

// The kernel keeps such a mapping from growing close to the one below.
static void grow_down(char *top, uint64_t seed)
{
    enum { BYTES = 256 * PAGE };
    REQUIRE(mmap(top - PAGE, PAGE, READ_WRITE, PRIVATE | MAP_FIXED_NOREPLACE | MAP_GROWSDOWN, -1,
                 0) == top - PAGE);
    top[-1] = 1;
    press();
    for (size_t depth = PAGE; depth <= BYTES; depth += PAGE)
        fill_part(top - BYTES, BYTES - depth, PAGE, seed);
    press();
    verify(top - BYTES, BYTES, seed);
    REQUIRE(munmap(top - BYTES, BYTES) == 0);
}

static void grow_down_before_and_during_paging(void)
{
    char *const top = (char *)sbrk(0) + 64 * BIG - (uintptr_t)sbrk(0) % PAGE; // Far from all else.
    grow_down(top, 1);
    grow_down(top, 2);
    // What takes its place is paged like any other memory.
    REQUIRE(mmap(top - BIG, BIG, READ_WRITE, PRIVATE | MAP_FIXED_NOREPLACE, -1, 0) == top - BIG);
    verify(fill(top - BIG, BIG, 3), BIG, 3);
}

static void advise_by_vector(void)
{
    static struct iovec too_many[UIO_MAXIOV + 1];
    const long self = syscall(SYS_pidfd_open, getpid(), 0);
    skip_unless(syscall(SYS_process_madvise, self, NULL, 0L, MADV_DONTNEED, 0) == 0,
                "process_madvise on oneself");
    char *const memory = map_filled(PART, 1);
    struct iovec *const vector = (struct iovec *)map(2 * PAGE);
    const size_t vast = (size_t)1 << 32;
    void *const reserved = map_with(vast, PROT_NONE, PRIVATE | MAP_NORESERVE);
    press();
    REQUIRE(munmap((char *)vector + PAGE, PAGE) == 0);
    struct iovec *const last = vector + PAGE / sizeof *vector - 1;
    *too_many = *last = vector[1] = (struct iovec){memory, PART};
    REQUIRE(syscall(SYS_process_madvise, self, too_many, UIO_MAXIOV + 1L, MADV_DONTNEED, 0) == -1);
    REQUIRE(syscall(SYS_process_madvise, self, last, 2L, MADV_DONTNEED, 0) == -1);
    vector[0] = (struct iovec){reserved, vast};
    REQUIRE(syscall(SYS_process_madvise, self, vector, 2L, MADV_DONTNEED, 0) == 0x7ffff000);
    verify(memory, PART, 1);

    vector[0] = (struct iovec){vector, PAGE}; // The first range holds the vector itself.
    REQUIRE(syscall(SYS_process_madvise, self, vector, 2L, MADV_DONTNEED, 0) == PAGE + PART);
    verify(memory, PART, ZEROS);
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    if (mode_is(argv, "overlong")) {
        protect_up_to_a_gap();
        discard_up_to_a_locked_page();
    } else if (mode_is(argv, "gaps")) {
        move_with_gaps();
    } else if (mode_is(argv, "half")) {
        fail_half_way();
    } else if (mode_is(argv, "huge")) {
        replace_with_huge_pages();
    } else if (mode_is(argv, "down")) {
        grow_down_before_and_during_paging();
    } else {
        advise_by_vector();
    }
}
