// Finds the size of a mapping's pages by asking the kernel.
#include "runtime/gate/page_sizes.h"

#include <errno.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/statfs.h>

enum { LEAST_HUGE_BYTES = 2 << 20, MOST_HUGE_BYTES = 1 << 30, PAGES_IN_NEXT_SIZE = 512 };

// An mremap that changes nothing is still refused in the middle of a huge page.
uint64_t page_size_at(uint64_t address)
{
    uint64_t bytes = PAGE_BYTES;
    while (bytes < MOST_HUGE_BYTES && address % (bytes * PAGES_IN_NEXT_SIZE) == 0 &&
           kernel_call(SYS_mremap, address + bytes, PAGE_BYTES, PAGE_BYTES, 0) == -EINVAL)
        bytes *= PAGES_IN_NEXT_SIZE;
    return bytes;
}

// Only the kernel knows which size the flags stand for, so they are tried elsewhere first.
static uint64_t try_huge_map(long flags)
{
    const long trial = kernel_call(SYS_mmap, NULL, PAGE_BYTES, PROT_NONE,
                                   (flags & ~MAP_FIXED) | MAP_NORESERVE, -1);
    if (kernel_failed(trial))
        return LEAST_HUGE_BYTES;
    const uint64_t bytes = page_size_at((uint64_t)trial);
    kernel_call(SYS_munmap, trial, bytes); // If this fails, only addresses are lost.
    return bytes;
}

uint64_t page_size_of_map(const struct gate_call *call)
{
    const long flags = call->arguments[3];
    if (call->arguments[0] % LEAST_HUGE_BYTES != 0)
        return PAGE_BYTES;
    if (flags & MAP_ANONYMOUS)
        return flags & MAP_HUGETLB ? try_huge_map(flags) : PAGE_BYTES;
    struct statfs system = {0};
    const bool huge = kernel_call(SYS_fstatfs, call->arguments[4], &system) == 0 &&
                      system.f_type == HUGETLBFS_MAGIC;
    return huge ? (uint64_t)system.f_bsize : PAGE_BYTES;
}

uint64_t page_size_of_segment(const struct gate_call *call)
{
    if ((uint64_t)call->arguments[1] % LEAST_HUGE_BYTES >= PAGE_BYTES)
        return PAGE_BYTES;
    const long trial = kernel_call(SYS_shmat, call->arguments[0], NULL, SHM_RDONLY);
    if (kernel_failed(trial))
        return PAGE_BYTES;
    const uint64_t bytes = page_size_at((uint64_t)trial);
    kernel_call(SYS_shmdt, trial); // As above.
    return bytes;
}
