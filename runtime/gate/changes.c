// What the calls that change mappings share.
#include "runtime/gate/changes.h"

#include <errno.h>
#include <sys/mman.h>

struct range changes_range(const struct gate_call *call)
{
    const uint64_t start = (uint64_t)call->arguments[0];
    const uint64_t bytes = (uint64_t)call->arguments[1];
    const uint64_t end = PROTECTIONS_EVERYTHING.end;
    return start % PAGE_BYTES || start > end || bytes > end - start ? (struct range){0, 0}
                                                                    : range_of_pages(start, bytes);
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
