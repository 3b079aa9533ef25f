// Hooks on the calls that move mappings: mremap, and shmat when it replaces memory.
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/shm.h>

#include "runtime/common/own_maps.h"
#include "runtime/common/pieces.h"
#include "runtime/shim/calls.h"
#include "runtime/shim/shim.h"

// Makes one call by the way that `context`, the program's own, came, and notes what it did.
static long remap_piece(void *context, const struct remapping *piece)
{
    const struct range old = piece->old;
    const bool own =
        shim.protections && protections_is_own(shim.protections, shim.anchor, old.start);
    const long result =
        call_forward(&(struct call){SYS_mremap,
                                    ((const struct call *)context)->next,
                                    {(long)old.start, (long)(old.end - old.start),
                                     (long)piece->bytes, piece->flags, (long)piece->target}});
    if (kernel_failed(result))
        return result;
    if (!(piece->flags & MREMAP_DONTUNMAP))
        shim_note_protection(old, false);
    shim_note_protection(range_of_pages((uint64_t)result, piece->bytes), own);
    return result;
}

struct likeness {
    int protection; // Negative before the first mapping.
    bool alike;
};

static void compare(void *context, const struct own_mapping *mapping)
{
    struct likeness *const likeness = context;
    if (likeness->protection < 0)
        likeness->protection = mapping->protection;
    likeness->alike &= mapping->anonymous && mapping->protection == likeness->protection;
}

static bool is_mapped(struct range range)
{
    return kernel_call(SYS_msync, range.start, range.end - range.start, MS_ASYNC) != -ENOMEM;
}

// Where the mappings cannot be read, a call that works is better than one that should have.
static bool would_be_one_mapping(struct range span)
{
    struct likeness likeness = {-1, true};
    return is_mapped(span) && (own_maps_for_each(span, compare, &likeness) < 0 || likeness.alike);
}

static long remap_whole(const struct call *call, const struct remapping *whole)
{
    const struct range span = remapping_span(whole);
    // Under `protect` the gate sees to pieces.
    const bool paged = shim.anchor->cookie != 0 && shim.terms.mechanism != MECHANISM_PROTECT;
    // A kernel that moves several mappings stops at the first that is adopted, so this is asked
    // before it has moved some.
    const bool may_be_unlike =
        paged && remapping_only_moves(whole) && is_mapped(range_of_pages(span.start, 1));
    long result = remap_piece((void *)call, whole);
    if (result == -EFAULT && paged && (may_be_unlike || would_be_one_mapping(span)))
        result = pieces_remap(&(struct piece_mover){pieces_probe, remap_piece, (void *)call, NULL},
                              whole);
    if (result == -ENOTRECOVERABLE)
        shim_fail("mremap failed half way, and the memory could not be put back");
    return result;
}

long remap_call(const struct call *call)
{
    if (!shim.anchor || call_is_repeat(call) || call->arguments[3] != (int)call->arguments[3])
        return call_forward(call);
    const uint64_t address = (uint64_t)call->arguments[0];
    const uint64_t old_bytes = range_of_pages(0, (uint64_t)call->arguments[1]).end;
    const struct remapping whole = {{address, address + old_bytes},
                                    range_of_pages(0, (uint64_t)call->arguments[2]).end,
                                    (int)call->arguments[3],
                                    (uint64_t)call->arguments[4]};
    const int hold = shim_hold(kernel_pointer(address), old_bytes);
    const struct turn turn = mappings_enter_remap();
    const long result = remap_whole(call, &whole);
    mappings_leave_alone(turn);
    shim_release(hold);
    if (kernel_failed(result))
        shim_settle();
    else if (whole.bytes > old_bytes)
        shim_owe(whole.bytes - old_bytes);
    return result;
}

// SHM_REMAP replaces memory without an event. Attaching elsewhere and moving raises one.
long remap_attach(const struct call *call)
{
    const uint64_t address = (uint64_t)call->arguments[1];
    const int flags = (int)call->arguments[2];
    struct shmid_ds segment = {0};
    if (!shim.anchor || !(flags & SHM_REMAP) || address < PAGE_BYTES ||
        kernel_call(SYS_shmctl, call->arguments[0], IPC_STAT, &segment) < 0)
        return call_forward(call);
    const long spare = call_forward(
        &(struct call){SYS_shmat, call->next, {call->arguments[0], 0, flags & ~SHM_REMAP}});
    if (kernel_failed(spare))
        return spare;
    const long bytes = (long)segment.shm_segsz;
    const uint64_t target = flags & SHM_RND ? address - address % PAGE_BYTES : address;
    const long moved = remap_call(
        CALL(SYS_mremap, mremap, spare, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, (long)target));
    if (!kernel_failed(moved))
        return moved;
    kernel_call(SYS_shmdt, spare); // It may lie where the program has left a hole for it.
    return call_forward(call);
}

INTERPOSE void *mremap(void *address, size_t old_bytes, size_t bytes, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    const long target = flags & (MREMAP_FIXED | MREMAP_DONTUNMAP) ? va_arg(rest, long) : 0;
    va_end(rest);
    return shim_address(remap_call(
        CALL(SYS_mremap, mremap, (long)address, (long)old_bytes, (long)bytes, flags, target)));
}

INTERPOSE void *shmat(int id, const void *address, int flags)
{
    return shim_address(remap_attach(CALL(SYS_shmat, shmat, id, (long)address, flags)));
}
