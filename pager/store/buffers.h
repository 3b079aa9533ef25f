// The page-sized buffers that hold standby pages, the pool and blocks in transit.
#ifndef UPAGER_STORE_BUFFERS_H
#define UPAGER_STORE_BUFFERS_H

#include "pager/os/memory.h"
#include "pager/store/dock.h"

enum { NO_BUFFER = 0, MOST_SPARE_BUFFERS = 2048 };

struct buffers {
    struct arena pages;
    struct arena vacant; // Numbers of buffers that hold no memory.
    uint32_t vacant_count;
    uint32_t end; // One past the highest number given out.
    // Unused buffers that keep their memory, since taking a page from the kernel costs more than
    // copying into it ten times.
    uint32_t spare_count;
    uint32_t spare_target;
    uint32_t idle_spares; // The oldest, which nobody has needed since the last review.
    uint32_t takes;
    uint32_t spares[MOST_SPARE_BUFFERS];
    struct dock dock;
};

bool buffers_init(struct buffers *buffers, size_t most);
void buffers_destroy(struct buffers *buffers);

// NO_BUFFER if memory runs out. One that is `in_transit` may lie in the dock.
uint32_t buffers_take(struct buffers *buffers, bool in_transit);
void buffers_give(struct buffers *buffers, uint32_t buffer);

// Those that are unused but count against the limit.
static inline uint32_t buffers_count_spare(const struct buffers *buffers)
{
    return buffers->spare_count + buffers->dock.pages - buffers->dock.used;
}

static inline uint8_t *buffers_bytes(const struct buffers *buffers, uint32_t buffer)
{
    return (uint8_t *)buffers->pages.base + (size_t)buffer * PAGE_BYTES;
}

#endif
