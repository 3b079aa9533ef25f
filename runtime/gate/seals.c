// Places and enforces the seals that the kernel is not told of.
#include "runtime/gate/seals.h"

#include <errno.h>
#include <sys/mman.h>

#include "runtime/gate/changes.h"

static long seal_in_kernel(uint64_t start, uint64_t bytes, long flags)
{
    const long result = kernel_call(SYS_mseal, start, bytes, flags);
    changes_note_oddity();
    return result;
}

static long seal_in_parts(struct range range)
{
    long result = 0;
    while (result == 0 && !range_is_empty(range)) {
        bool adopted;
        const struct range part = changes_first_part(range, &adopted);
        gate.has_seals |= adopted;
        result = adopted ? change_report(gate.anchor, REPORT_SEAL, part, 0)
                         : seal_in_kernel(part.start, part.end - part.start, 0);
        range.start = part.end;
    }
    return result;
}

// An empty seal shows whether the kernel has the call and likes its flags, and msync finds a gap.
static long judge(const struct gate_call *call, struct range range)
{
    const long result = kernel_call(SYS_mseal, range.start, 0, call->arguments[2]);
    return result < 0 ? result
                      : kernel_call(SYS_msync, range.start, range.end - range.start, MS_ASYNC);
}

long seals_place(const struct gate_call *call)
{
    const struct range range = changes_range(call);
    change_begin(gate.anchor, range);
    const bool paged = !range_is_empty(changes_first_adopted(range));
    long result = paged ? judge(call, range)
                        : seal_in_kernel((uint64_t)call->arguments[0], (uint64_t)call->arguments[1],
                                         call->arguments[2]);
    if (paged && result == 0)
        result = seal_in_parts(range);
    change_end(gate.anchor);
    return result;
}

// Where the first seal on pages that lack `spared_protection` begins, or else the range's end.
static uint64_t find_seal(struct range range, int spared_protection)
{
    const struct range valid = range_overlap(range, PROTECTIONS_EVERYTHING);
    if (!gate.has_seals || range_is_empty(changes_first_adopted(valid)))
        return range.end;
    const int64_t found = change_report(gate.anchor, REPORT_FIND_SEAL, valid, spared_protection);
    return found < 0 ? range.end : (uint64_t)found;
}

bool seals_forbid(struct range range)
{
    return find_seal(range, PROT_NONE) != range.end;
}

long seals_make_unsealed(const struct gate_call *call, long (*make)(const struct gate_call *call))
{
    const struct range range = changes_range(call);
    // A program may discard what it could as well overwrite.
    const uint64_t end = find_seal(range, call->number == SYS_madvise ? PROT_WRITE : PROT_NONE);
    if (end == range.end)
        return make(call);
    struct gate_call shorter = *call;
    shorter.arguments[1] = (long)(end - range.start);
    const long result = make(&shorter);
    // Advice goes on past a gap.
    return result == 0 || (result == -ENOMEM && call->number == SYS_madvise) ? -EPERM : result;
}
