// Does what mremap does for a range that the kernel holds as several mappings.
#include "runtime/common/pieces.h"

#include <errno.h>
#include <sys/mman.h>

#include "kernel.h"
#include "runtime/common/own_maps.h"

enum {
    RESERVATION = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE,
    // The kernel wants five to spare for a move, and a move and its undoing can use five more.
    SPARE_MAPPINGS = 10,
    SHORT_GAP_PAGES = 256,
};

// No mapping can grow to this size where it lies.
#define IMPOSSIBLE_BYTES (USER_END - UINT64_C(2) * PAGE_BYTES)

static uint64_t bytes_of(struct range range)
{
    return range.end - range.start;
}

bool remapping_only_moves(const struct remapping *remapping)
{
    return (remapping->flags & MREMAP_FIXED) && remapping->bytes == bytes_of(remapping->old);
}

// The call always fails, and the kernel looks for an edge before it looks for room.
bool pieces_is_one(struct range range)
{
    return kernel_call(SYS_mremap, range.start, bytes_of(range), IMPOSSIBLE_BYTES, 0) != -EFAULT;
}

bool pieces_is_mapped(uint64_t address)
{
    return kernel_call(SYS_msync, address, PAGE_BYTES, MS_ASYNC) != -ENOMEM;
}

static void note_lowest(void *context, const struct own_mapping *mapping)
{
    uint64_t *const lowest = context;
    *lowest = mapping->range.start < *lowest ? mapping->range.start : *lowest;
}

// A gap may be vast, so only a short one is worth trying page by page.
static uint64_t pass_gap(struct range within)
{
    for (unsigned tried = 0; !range_is_empty(within) && !pieces_is_mapped(within.start); tried++) {
        uint64_t lowest = within.end;
        if (tried == SHORT_GAP_PAGES && own_maps_for_each(within, note_lowest, &lowest) == 0)
            return lowest;
        within.start += PAGE_BYTES;
    }
    return within.start;
}

struct range pieces_probe(void *context, struct range within)
{
    (void)context;
    within.start = pass_gap(within);
    if (range_is_empty(within))
        return within;
    uint64_t enough = 1;
    for (uint64_t too_many = bytes_of(within) / PAGE_BYTES + 1; enough + 1 < too_many;) {
        const uint64_t middle = enough + (too_many - enough) / 2;
        *(pieces_is_one(range_of_pages(within.start, middle * PAGE_BYTES)) ? &enough : &too_many) =
            middle;
    }
    return (struct range){within.start, within.start + enough * PAGE_BYTES};
}

// The first piece that lies in `within` above `after`.
static struct range piece_after(const struct piece_mover *mover, struct range within,
                                uint64_t after)
{
    return mover->find(mover->context, (struct range){after, within.end});
}

// Empty if the span has a gap.
static struct range last_piece(const struct piece_mover *mover, struct range span)
{
    struct range last = {span.start, span.start};
    for (struct range piece = {0, span.start};
         !range_is_empty(piece = piece_after(mover, span, piece.end));) {
        if (piece.start != last.end)
            break;
        last = piece;
    }
    return last.end == span.end ? last : (struct range){0, 0};
}

// At vm.max_map_count a move could be neither finished nor undone, so room is tried for first.
static bool has_spare_mappings(void)
{
    const uint64_t bytes = (uint64_t)(SPARE_MAPPINGS + 1) * PAGE_BYTES;
    const long trial = kernel_call(SYS_mmap, NULL, bytes, PROT_NONE, RESERVATION, -1);
    if (kernel_failed(trial))
        return false;
    bool enough = true;
    for (long page = 1; enough && page < SPARE_MAPPINGS; page += 2)
        enough = kernel_call(SYS_mprotect, trial + page * PAGE_BYTES, PAGE_BYTES, PROT_READ) == 0;
    return kernel_call(SYS_munmap, trial, bytes) == 0 && enough;
}

static long unmap(const struct piece_mover *mover, struct range range)
{
    return mover->unmap ? mover->unmap(range)
                        : kernel_call(SYS_munmap, range.start, bytes_of(range));
}

struct move {
    const struct piece_mover *mover;
    int flags;      // For each piece.
    uint64_t shift; // What is added to an address.
};

static long move_piece(const struct move *move, struct range piece, uint64_t growth)
{
    const struct remapping one = {piece, bytes_of(piece) + growth, move->flags,
                                  piece.start + move->shift};
    const long result = move->mover->remap(move->mover->context, &one);
    return kernel_failed(result) ? result : 0;
}

// Brings back what was at `home`. Another thread may have been given those addresses since, so
// they are claimed first, by a call that replaces nothing.
static bool move_back(const struct move *move, struct range home)
{
    const struct move back = {move->mover, MREMAP_MAYMOVE | MREMAP_FIXED, -move->shift};
    const struct range away = {home.start + move->shift, home.end + move->shift};
    if (range_is_empty(home))
        return true;
    if (!(move->flags & MREMAP_DONTUNMAP) &&
        kernel_failed(kernel_call(SYS_mmap, home.start, bytes_of(home), PROT_NONE,
                                  RESERVATION | MAP_FIXED_NOREPLACE, -1)))
        return false;
    for (struct range piece = {0, away.start};
         !range_is_empty(piece = piece_after(move->mover, away, piece.end));)
        if (move_piece(&back, piece, 0) < 0)
            return false;
    return true;
}

// Moves `body`, and before it `tail`, which grows and so is the likeliest to fail. After a
// failure, `*unused` is the part of the span whose place at the target was never filled.
static long move_all(const struct move *move, struct range body, struct range tail, uint64_t growth,
                     struct range *unused)
{
    *unused = (struct range){body.start, tail.end + growth};
    long result = growth > 0 ? move_piece(move, tail, growth) : 0;
    if (result < 0)
        return result;
    struct range moved = {0, 0};
    for (struct range piece = {0, body.start};
         !range_is_empty(piece = piece_after(move->mover, body, piece.end));) {
        *unused = (struct range){piece.start, body.end};
        if ((result = move_piece(move, piece, 0)) < 0)
            break;
        moved = (struct range){piece.start == moved.end ? moved.start : piece.start, piece.end};
    }
    if (result == 0)
        return 0;
    const bool undone =
        move_back(move, moved) && move_back(move, tail) &&
        (growth == 0 || unmap(move->mover, range_of_pages(tail.end + move->shift, growth)) == 0);
    return undone ? result : -ENOTRECOVERABLE;
}

static long relocate(const struct piece_mover *mover, const struct remapping *whole,
                     struct range tail, uint64_t growth)
{
    const struct range span = remapping_span(whole);
    const bool fixed = whole->flags & MREMAP_FIXED;
    if (!has_spare_mappings())
        return -ENOMEM;
    // Like the kernel, this shrinks before it moves.
    long result =
        span.end < whole->old.end ? unmap(mover, (struct range){span.end, whole->old.end}) : 0;
    if (result < 0)
        return result;
    const uint64_t hint = whole->flags & MREMAP_DONTUNMAP ? whole->target : 0;
    const long target = fixed
                            ? (long)whole->target
                            : kernel_call(SYS_mmap, hint, whole->bytes, PROT_NONE, RESERVATION, -1);
    if (kernel_failed(target))
        return target;
    const struct move move = {mover, whole->flags | MREMAP_FIXED, (uint64_t)target - span.start};
    struct range unused;
    result = move_all(&move, (struct range){span.start, tail.start}, tail, growth, &unused);
    if (result < 0 && !fixed) // If this fails too, only addresses are lost.
        kernel_call(SYS_munmap, unused.start + move.shift, bytes_of(unused));
    return result < 0 ? result : target;
}

long pieces_remap(const struct piece_mover *mover, const struct remapping *whole)
{
    const struct range span = remapping_span(whole);
    const struct range none = {span.end, span.end};
    const uint64_t growth = whole->bytes - bytes_of(span);
    const struct range last = remapping_only_moves(whole) ? span : last_piece(mover, span);
    if (range_is_empty(last))
        return -EFAULT;
    if (!(whole->flags & (MREMAP_FIXED | MREMAP_DONTUNMAP))) {
        const struct remapping in_place = {.old = last, .bytes = bytes_of(last) + growth};
        const long result = mover->remap(mover->context, &in_place);
        if (result != -ENOMEM || !(whole->flags & MREMAP_MAYMOVE))
            return kernel_failed(result) ? result : (long)span.start;
    }
    return relocate(mover, whole, growth > 0 ? last : none, growth);
}
