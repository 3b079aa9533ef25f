// Makes mremap, and reports what it has done.
//
// The kernel remaps only within one mapping. Under `protect`, closing all the pages joins most
// pieces up again, and only the daemon knows whether the program's own protections would have let
// them be one. Under `user` the shim sees to the pieces of a call that changes their size, as it
// does under `kernel`.
#include "runtime/gate/remap.h"

#include <errno.h>
#include <sys/mman.h>

#include "runtime/common/own_maps.h"
#include "runtime/common/pieces.h"
#include "runtime/gate/changes.h"
#include "runtime/gate/page_sizes.h"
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

static long remap_in_pieces(const struct remapping *whole)
{
    const struct piece_mover mover = {pieces_probe, remap_piece, NULL, unmap_piece};
    const long result = pieces_remap(&mover, whole);
    if (result == -ENOTRECOVERABLE)
        RUNTIME_FAIL("mremap failed half way, and the memory could not be put back");
    return result;
}

// Given several mappings, the kernel leaves the target alone opposite a gap, and keeps what it has
// moved when it fails. Its result tells of neither, so it gets one mapping at a time.
static long move(const struct remapping *whole)
{
    const struct range old = whole->old;
    const struct range target = range_of_pages(whole->target, whole->bytes);
    const bool is_sound = whole->target % PAGE_BYTES == 0 && target.start < target.end &&
                          target.end < USER_END && range_is_empty(range_overlap(old, target));
    const bool is_paged = !range_is_empty(changes_first_adopted(old)) ||
                          !range_is_empty(changes_first_adopted(target));
    if (gate_protects())
        changes_close_adopted(old);
    if (is_sound && is_paged && pieces_is_mapped(old.start) && !pieces_is_one(old))
        return remap_in_pieces(whole);
    return remap_piece(NULL, whole);
}

static long remap_closed(const struct remapping *whole)
{
    const struct range span = remapping_span(whole);
    struct likeness likeness = {span, change_report(gate.anchor, REPORT_QUERY, span, 0), true};
    if (likeness.protection < 0)
        return -EFAULT;
    changes_close_adopted(span);
    const long result = remap_piece(NULL, whole);
    if (result != -EFAULT)
        return result;
    own_maps_for_each(span, compare, &likeness);
    return likeness.alike ? remap_in_pieces(whole) : result;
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

static struct remapping read_remapping(const struct gate_call *call)
{
    struct range old = changes_range(call);
    const uint64_t page_bytes = page_size_at((uint64_t)call->arguments[0]);
    const uint64_t named_bytes = page_size_round((uint64_t)call->arguments[1], page_bytes);
    const uint64_t bytes = page_size_round((uint64_t)call->arguments[2], page_bytes);
    old.end = page_size_round(old.end, page_bytes);
    // The old range may have been cut short.
    const bool same_size = bytes == named_bytes && !range_is_empty(old);
    return (struct remapping){old, same_size ? old.end - old.start : bytes, (int)call->arguments[3],
                              (uint64_t)call->arguments[4]};
}

long remap_emulate(const struct gate_call *call)
{
    if (call->arguments[3] != (int)call->arguments[3]) // It fails.
        return call_make(call);
    const struct remapping whole = read_remapping(call);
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
    } else if (remapping_only_moves(&whole)) {
        result = move(&whole);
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
