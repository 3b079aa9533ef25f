// Keeps the agent from moving a page that the kernel has swapped out.
//
// Before Linux 6.14 and 6.12.37, UFFDIO_MOVE can move a swap entry and leave the page in the swap
// cache with its old address. Touching the page at the new address then hits a BUG, or spoils the
// kernel's reverse map. The bug cannot be tried for, so any machine that has swap gets this care.
#ifndef UPAGER_RUNTIME_SWAPPED_H
#define UPAGER_RUNTIME_SWAPPED_H

#include "channel.h"

// Whether the machine has swap just now, and `pagemap` is there to tell which pages are in it.
bool swapped_is_possible(int pagemap);

// The kernel can swap a page out between a look at the pagemap and the move. This returns such a
// page from `place` to `home` without touching it, so that its address is the one that the cache
// has.
bool swapped_put_back(int uffd, uint64_t place, uint64_t home);

#endif
