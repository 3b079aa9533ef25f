// A seal on memory that is being paged refuses all that it refuses natively, in a child too.
#include <sys/shm.h>
#include <sys/uio.h>

#include "include/kernel.h"
#include "tests/programs/probes.h"

enum { PART = 4 * MIB };

static bool is_refused(long result)
{
    return result == -1 && errno == EPERM;
}

static void try_to_replace(char *sealed)
{
    char *const other = map_filled(PAGE, 5);
    const int segment = shmget(IPC_PRIVATE, PAGE, 0600);
    REQUIRE(is_refused(munmap(sealed - PAGE, 2 * PAGE)));
    REQUIRE(raw_call(SYS_munmap, (long)sealed, PART, 0, 0, 0) == -EPERM);
    REQUIRE(is_refused((long)mmap(sealed, PAGE, READ_WRITE, PRIVATE | MAP_FIXED, -1, 0)));
    REQUIRE(mmap(sealed, PAGE, READ_WRITE, PRIVATE | MAP_FIXED | MAP_FIXED_NOREPLACE, -1, 0) ==
                MAP_FAILED &&
            errno == EEXIST);
    REQUIRE(is_refused((long)mremap(sealed, PART, PAGE, 0)));
    REQUIRE(is_refused((long)mremap(sealed, PAGE, 2 * PAGE, MREMAP_MAYMOVE)));
    REQUIRE(is_refused((long)mremap(other, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, sealed)));
    REQUIRE(segment < 0 || is_refused((long)shmat(segment, sealed, SHM_REMAP)));
    REQUIRE(segment < 0 || shmctl(segment, IPC_RMID, NULL) == 0);
    REQUIRE(is_refused(mprotect(sealed, PAGE, PROT_NONE)));
    REQUIRE(is_refused(mprotect(sealed, (size_t)1 << 47, READ_WRITE)));
    verify(other, PAGE, 5);
}

static void try_to_discard(char *sealed)
{
    const int advice[] = {MADV_DONTNEED, MADV_FREE, MADV_DONTFORK, MADV_WIPEONFORK};
    const long self = syscall(SYS_pidfd_open, getpid(), 0);
    const struct iovec part = {sealed, PART};
    for (size_t i = 0; i < sizeof advice / sizeof *advice; i++) {
        REQUIRE(is_refused(madvise(sealed, PART, advice[i])));
        // An older kernel or a container refuses the call itself.
        REQUIRE(raw_call(SYS_process_madvise, self, (long)&part, 1, advice[i], 0) < 0);
    }
    REQUIRE(madvise(sealed, PART, MADV_RANDOM) == 0);
}

// It has three parts: unsealed, sealed and writable, and sealed and read-only.
static void try_everything(char *memory)
{
    char *const writable = memory + PART;
    char *const constant = writable + PART;
    try_to_replace(writable);
    try_to_replace(constant);
    try_to_discard(constant);
    REQUIRE(!write_faults(writable) && write_faults(constant));
    press();
    verify(memory, (size_t)3 * PART, 1);
    REQUIRE(madvise(writable, PART, MADV_DONTNEED) == 0);
    verify(writable, PART, ZEROS);
    REQUIRE(mprotect(memory, PART, PROT_READ) == 0 && munmap(memory, PART) == 0);
}

// However short the length, a huge page would replace all that it covers.
static void try_to_cover_with_a_huge_page(void)
{
    char *const memory = map_filled(PART, 3);
    char *const aligned = memory + -(uintptr_t)memory % (2 * MIB);
    press();
    seal(aligned + MIB, PAGE);
    const int flags = PRIVATE | MAP_FIXED | MAP_HUGETLB | MAP_NORESERVE;
    REQUIRE(mmap(aligned, PAGE, READ_WRITE, flags, -1, 0) == MAP_FAILED);
    verify(memory, PART, 3);
    REQUIRE(mremap(memory, PART, PART - PAGE, 0) == memory);
}

static void seal_the_heap(void)
{
    char *const start = sbrk(PART);
    fill(start, PART, 2);
    press();
    seal(start + -(uintptr_t)start % PAGE, PAGE);
    REQUIRE(raw_call(SYS_brk, (long)start, 0, 0, 0, 0) == (long)start + PART);
    verify(start, PART, 2);
}

int main(void)
{
    char *const memory = map_filled((size_t)3 * PART + PAGE, 1);
    REQUIRE(munmap(memory + (size_t)3 * PART, PAGE) == 0);
    REQUIRE(mprotect(memory + (size_t)2 * PART, PART, PROT_READ) == 0);
    press();
    seal(memory + PART, (size_t)2 * PART);
    REQUIRE(syscall(SYS_mseal, memory, (size_t)3 * PART + PAGE, 0) == -1 && errno == ENOMEM);
    REQUIRE(syscall(SYS_mseal, memory, PART, 1) == -1 && errno == EINVAL);
    const pid_t child = checked_fork();
    if (child != 0)
        await_success(child);
    try_everything(memory);
    try_to_cover_with_a_huge_page();
    seal_the_heap();
}
