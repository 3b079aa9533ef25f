// What the calls that change mappings share.
#include "runtime/gate/changes.h"

#include <errno.h>
#include <sys/mman.h>

// Where other calls refuse a range that passes the end of memory, these work through it until
// something stops them.
static bool goes_as_far_as_it_can(const struct gate_call *call)
{
    const long *const arguments = call->arguments;
    if (call->number == SYS_mremap) // If it only moves.
        return (arguments[3] & MREMAP_FIXED) && range_of_pages(0, (uint64_t)arguments[1]).end ==
                                                    range_of_pages(0, (uint64_t)arguments[2]).end;
    return call->number == SYS_mprotect || call->number == SYS_pkey_mprotect ||
           call->number == SYS_madvise;
}

struct range changes_range(const struct gate_call *call)
{
    const uint64_t start = (uint64_t)call->arguments[0];
    const struct range range = range_of_pages(start, (uint64_t)call->arguments[1]);
    if (start % PAGE_BYTES || start >= USER_END || range.end < start)
        return (struct range){0, 0};
    if (range.end <= USER_END)
        return range;
    return goes_as_far_as_it_can(call) ? (struct range){start, USER_END} : (struct range){0, 0};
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

void changes_note_oddity(void)
{
    if (gate.anchor->agent)
        gate.anchor->agent->channel->reports.oddities_made++;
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
