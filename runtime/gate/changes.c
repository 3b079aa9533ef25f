// What the calls that change mappings share.
#include "runtime/gate/changes.h"

#include <errno.h>
#include <linux/magic.h>
#include <linux/memfd.h>
#include <sys/mman.h>
#include <sys/statfs.h>

// Where other calls refuse a range that passes the end of memory, these work through it until
// something stops them.
static bool goes_as_far_as_it_can(long number)
{
    return number == SYS_mprotect || number == SYS_pkey_mprotect || number == SYS_madvise;
}

struct range changes_range(const struct gate_call *call)
{
    const uint64_t start = (uint64_t)call->arguments[0];
    const struct range range = range_of_pages(start, (uint64_t)call->arguments[1]);
    if (start % PAGE_BYTES || start >= USER_END || range.end < start)
        return (struct range){0, 0};
    if (range.end <= USER_END)
        return range;
    return goes_as_far_as_it_can(call->number) ? (struct range){start, USER_END}
                                               : (struct range){0, 0};
}

enum { LEAST_HUGE_PAGE_BYTES = 2 << 20 };

static uint64_t page_bytes_of(long fd, uint64_t otherwise)
{
    struct statfs system = {0};
    return kernel_call(SYS_fstatfs, fd, &system) == 0 && system.f_type == HUGETLBFS_MAGIC
               ? (uint64_t)system.f_bsize
               : otherwise;
}

// Only the kernel knows which size the flags stand for, and a file made with them shows it.
static uint64_t huge_page_bytes(long flags)
{
    const long size = flags & (long)MAP_HUGE_MASK << MAP_HUGE_SHIFT;
    const long fd = kernel_call(SYS_memfd_create, "", MFD_CLOEXEC | MFD_HUGETLB | size);
    const uint64_t bytes = page_bytes_of(fd, LEAST_HUGE_PAGE_BYTES);
    if (fd >= 0)
        kernel_call(SYS_close, fd);
    return bytes;
}

struct range changes_mapped_range(const struct gate_call *call)
{
    const struct range range = changes_range(call);
    const long flags = call->arguments[3];
    if (range.start % LEAST_HUGE_PAGE_BYTES != 0)
        return range;
    const uint64_t unit = !(flags & MAP_ANONYMOUS) ? page_bytes_of(call->arguments[4], PAGE_BYTES)
                          : flags & MAP_HUGETLB    ? huge_page_bytes(flags)
                                                   : PAGE_BYTES;
    return (struct range){range.start, range.end + -range.end % unit};
}

struct range changes_first_part(struct range range, bool *adopted)
{
    const struct range first = changes_first_adopted(range);
    *adopted = range_holds(first, range.start);
    if (!range_is_empty(first))
        range.end = *adopted ? first.end : first.start;
    return range;
}

void changes_report_replaced(struct range range, long result)
{
    const struct range adopted = changes_first_adopted(range);
    if (!range_is_empty(adopted) &&
        (!kernel_failed(result) ||
         kernel_call(SYS_msync, adopted.start, PAGE_BYTES, MS_ASYNC) == -ENOMEM))
        change_report(gate.anchor, REPORT_UNMAP, range, 0);
}

void changes_report_resized(uint64_t old_end, uint64_t end)
{
    if (end < old_end)
        change_report_adopted(gate.anchor, REPORT_UNMAP, (struct range){end, old_end}, 0);
    else if (end > old_end &&
             !range_is_empty(changes_first_adopted(range_of_pages(old_end - 1, 1))))
        change_report(gate.anchor, REPORT_GROWTH, (struct range){old_end, end}, 0);
}

long changes_close_adopted(struct range range)
{
    long result = 0;
    closing_begin(gate.anchor, false);
    for_each_adopted_part(adopted, gate.anchor->agent, range)
        for_each_free_part(part, gate.anchor, adopted)
            if (result == 0)
                result = kernel_call(SYS_mprotect, part.start, part.end - part.start, PROT_NONE);
    closing_end(gate.anchor);
    return result;
}
