// The kernel rounds a length up to the size of the pages that a call maps, which may be huge ones.
#ifndef UPAGER_GATE_PAGE_SIZES_H
#define UPAGER_GATE_PAGE_SIZES_H

#include "runtime/gate/thread.h"

// Of the mapping at `address`. It may give less than the truth for a call that has to fail, because
// `address` is not at the start of such a page.
uint64_t page_size_at(uint64_t address);
// Of what an mmap or a shmat is to put at its address, with the same proviso.
uint64_t page_size_of_map(const struct gate_call *call);
uint64_t page_size_of_segment(const struct gate_call *call);

static inline uint64_t page_size_round(uint64_t bytes, uint64_t page_bytes)
{
    return bytes + -bytes % page_bytes;
}

#endif
