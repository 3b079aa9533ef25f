// Reads /proc/thread-self/pagemap. The agent runs it.
#include "runtime/common/pagemap.h"

#include <fcntl.h>

int pagemap_open(void)
{
    return (int)kernel_call(SYS_open, "/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC);
}

void pagemap_find(int pagemap, const struct order_run *run, enum pagemap_bit bit, bool *found)
{
    uint64_t entries[ORDER_PAGES];
    const long bytes = kernel_call(SYS_pread64, pagemap, entries, run->pages * sizeof *entries,
                                   run->address / PAGE_BYTES * sizeof *entries);
    const long known = bytes / (long)sizeof *entries;
    for (uint32_t page = 0; page < run->pages; page++)
        // NOLINTNEXTLINE(clang-analyzer-core.*): the kernel fills it.
        found[page] = page < known && entries[page] >> bit & 1;
}
