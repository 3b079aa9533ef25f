// Makes mremap, and reports what it has done.
//
// The kernel remaps only within one mapping. Under `protect`, closing all the pages joins most
// pieces up again, and only the daemon knows whether the program's own protections would have let
// them be one. Under `user` the shim sees to pieces, as it does under `kernel`.
#include "runtime/gate/remap.h"

#include <errno.h>
#include <sys/mman.h>

#include "runtime/common/own_maps.h"
#include "runtime/common/pieces.h"
#include "runtime/gate/changes.h"
#include "runtime/gate/seals.h"

static long remap_piece(void *unused, const struct remapping *piece)
{
    (void)unused;
    const struct range old = piece->old;
    const struct range span = remapping_span(piece);
    const long result = kernel_call(SYS_mremap, old.start, old.end - old.start, piece->bytes,
                                    piece->flags, piece->target);
    const uint64_t start = (uint64_t)result;
    if (piece->flags & MREMAP_FIXED)
        changes_report_replaced(range_of_pages(piece->target, piece->bytes), result);
    if (kernel_failed(result)) { // A move that shrinks lets go of the tail first.
        changes_report_replaced((struct range){span.end, old.end}, result);
    } else if (start == old.start) {
        changes_report_resized(old.end, start + piece->bytes);
    } else {
        change_report_adopted(gate.anchor, REPORT_MOVE, span, result);
        changes_report_resized(start + span.end - span.start, start + piece->bytes);
        if (!(piece->flags & MREMAP_DONTUNMAP))
            change_report_adopted(gate.anchor, REPORT_UNMAP, old, 0);
    }
    return result;
}

static long unmap_piece(struct range range)
{
    const long result = kernel_call(SYS_munmap, range.start, range.end - range.start);
    changes_report_replaced(range, result);
    return result;
}

struct likeness {
    struct range span;
    int64_t protection;
    bool alike;
};

static void compare(void *context, const struct own_mapping *mapping)
{
    struct likeness *const likeness = context;
    const struct range part = range_overlap(mapping->range, likeness->span);
    const struct range adopted = changes_first_adopted(part);
    likeness->alike &= mapping->anonymous &&
                       (!range_is_empty(adopted) || mapping->protection == likeness->protection);
}

static long remap_closed(const struct remapping *whole)
{
    const struct range span = remapping_span(whole);
    const bool any_will_do = remapping_only_moves(whole);
    struct likeness likeness = {span, change_report(gate.anchor, REPORT_QUERY, span, 0), true};
    if (likeness.protection < 0 && !any_will_do)
        return -EFAULT;
    changes_close_adopted(span);
    const long result = remap_piece(NULL, whole);
    if (result != -EFAULT)
        return result;
    own_maps_for_each(span, compare, &likeness);
    const struct piece_mover mover = {pieces_probe, remap_piece, NULL, unmap_piece};
    const long pieced = likeness.alike || any_will_do ? pieces_remap(&mover, whole) : result;
    if (pieced == -ENOTRECOVERABLE)
        RUNTIME_FAIL("mremap failed half way, and the memory could not be put back");
    return pieced;
}

// A call that only shrinks looks at the first mapping, and at the part that it drops.
static bool meets_seal(const struct remapping *whole, bool in_place_only)
{
    const struct range old = whole->old;
    if (in_place_only)
        return seals_forbid(range_of_pages(old.start, 1)) ||
               seals_forbid((struct range){old.start + whole->bytes, old.end});
    return seals_forbid(old) || ((whole->flags & MREMAP_FIXED) &&
                                 seals_forbid(range_of_pages(whole->target, whole->bytes)));
}

long remap_emulate(const struct gate_call *call)
{
    const struct remapping whole = {changes_range(call),
                                    range_of_pages(0, (uint64_t)call->arguments[2]).end,
                                    (int)call->arguments[3], (uint64_t)call->arguments[4]};
    const struct range old = whole.old;
    if (range_is_empty(old) &&
        !(whole.flags & MREMAP_FIXED)) // It fails, or copies a shared mapping.
        return call_make(call);
    const bool in_place_only =
        !(whole.flags & (MREMAP_FIXED | MREMAP_DONTUNMAP)) && whole.bytes <= old.end - old.start;
    // It is not known beforehand where the pages will go.
    change_begin(gate.anchor, in_place_only ? old : PROTECTIONS_EVERYTHING);
    long result;
    if (meets_seal(&whole, in_place_only)) {
        result = -EPERM;
    } else if (range_is_empty(old)) {
        result = call_make(call);
        changes_report_replaced(range_of_pages(whole.target, whole.bytes), result);
    } else if (gate_protects() && !in_place_only &&
               !range_is_empty(changes_first_adopted(remapping_span(&whole)))) {
        result = remap_closed(&whole);
    } else {
        result = remap_piece(NULL, &whole);
    }
    change_note(gate.anchor, old);
    change_note(
        gate.anchor,
        range_of_pages(kernel_failed(result) ? whole.target : (uint64_t)result,
                       kernel_failed(result) && !(whole.flags & MREMAP_FIXED) ? 0 : whole.bytes));
    change_end(gate.anchor);
    return result;
}
