// M from the kernel's soft-dirty bits, with R from soft faults or from protection faults.
//
// The bits are read and then cleared for the whole process, so a write in between is missed.
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "pager/os/file.h"
#include "pager/os/maps.h"
#include "pager/os/proc.h"
#include "pager/track/tracker.h"

// A kernel without the bits accepts every call and just never sets one, so write a page and look.
static const char *obstacle(void)
{
    static bool works; // Remembered, since a shared daemon's worker loses its own pagemap.
    volatile char probe[2 * PAGE_BYTES];
    probe[PAGE_BYTES] = 1;
    struct pagemap_query query = {.range = range_of_pages((uintptr_t)&probe[PAGE_BYTES], 1),
                                  .all_of = PAGE_IS_SOFT_DIRTY};
    int fd = proc_open_file(AT_FDCWD, "/proc/self/pagemap", O_RDONLY);
    works |= fd >= 0 && pagemap_scan(fd, &query) == 0 && query.run_count > 0;
    file_close(&fd);
    return works ? NULL
                 : "this kernel has no soft-dirty bits; use --track uffd-async, which also scans, "
                   "or a kernel built with CONFIG_MEM_SOFT_DIRTY";
}

static void scan_and_clear(const struct write_scan *scan)
{
    static const char clear_soft_dirty = '4';
    tracker_scan_category(scan, PAGE_IS_SOFT_DIRTY, false);
    int fd = proc_open_file(scan->directory, "clear_refs", O_WRONLY);
    if (fd >= 0)
        kernel_call(SYS_write, fd, &clear_soft_dirty, 1);
    file_close(&fd);
}

const struct tracker soft_dirty_tracker = {
    .name = "soft-dirty",
    .summary = "R from soft faults, M from periodic soft-dirty scans",
    .obstacle = obstacle,
    .scan = scan_and_clear,
    .new_pages_look_written = true,
};

static const int protections[] = {PROT_NONE, PROT_NONE, PROT_READ | PROT_WRITE,
                                  PROT_READ | PROT_WRITE};

const struct tracker mprotect_soft_dirty_tracker = {
    .name = "mprotect+soft-dirty",
    .summary = "R from protection faults, M from periodic soft-dirty scans",
    .obstacle = obstacle,
    .protections = protections,
    .scan = scan_and_clear,
    .new_pages_look_written = true,
};
