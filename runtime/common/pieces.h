// Does what mremap does for a range that the kernel holds as several mappings.
//
// The kernel remaps only within one mapping. Memory that would be one natively can be in pieces
// under a pager, because they were adopted at different times or differ in protection.
#ifndef UPAGER_RUNTIME_PIECES_H
#define UPAGER_RUNTIME_PIECES_H

#include "ranges.h"

// The arguments of mremap. Sizes are whole pages.
struct remapping {
    struct range old;
    uint64_t bytes;
    int flags;
    uint64_t target;
};

struct piece_mover {
    // The lowest part of `within` that lies in one mapping; empty if none of it is mapped.
    struct range (*find)(void *context, struct range within);
    // Makes one call to mremap, and returns as the kernel does.
    long (*remap)(void *context, const struct remapping *remapping);
    void *context;
    long (*unmap)(struct range range); // For memory that may be paged. NULL for a plain munmap.
};

// The part of the old range whose contents live on.
static inline struct range remapping_span(const struct remapping *remapping)
{
    const struct range old = remapping->old;
    return remapping->bytes < old.end - old.start
               ? (struct range){old.start, old.start + remapping->bytes}
               : old;
}

// Whether it moves to a given address at the same size. From Linux 6.17 such a call may cover
// unlike mappings, and gaps.
bool remapping_only_moves(const struct remapping *remapping);

bool pieces_is_mapped(uint64_t address);
bool pieces_is_one(struct range range);

// A `find` that asks the kernel, and needs neither /proc nor a descriptor. It ignores `context`.
struct range pieces_probe(void *context, struct range within);

// Carries out a call whose arguments are valid, as they are if the kernel has refused it with
// EFAULT. Returns the new address or a negative errno. A failure leaves the memory where
// it was, back to the last gap; if that cannot be done, it gives -ENOTRECOVERABLE.
long pieces_remap(const struct piece_mover *mover, const struct remapping *whole);

#endif
