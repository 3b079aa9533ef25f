// The page-sized buffers that hold standby pages, the pool and blocks in transit.
#include "pager/store/buffers.h"

#include <stdlib.h>

#include "pager/os/bounds.h"

enum { REVIEW_PERIOD = MOST_SPARE_BUFFERS }; // Long enough for any burst to need them all.

bool buffers_init(struct buffers *buffers, size_t most)
{
    *buffers = (struct buffers){.end = NO_BUFFER + 1, .spare_target = 16};
    return arena_reserve(&buffers->pages, most * PAGE_BYTES) &&
           arena_reserve(&buffers->vacant, most * sizeof(uint32_t));
}

void buffers_destroy(struct buffers *buffers)
{
    arena_destroy(&buffers->pages);
    arena_destroy(&buffers->vacant);
}

// Gives back the memory of the `count` spares that have been unused longest, in runs.
static void shed(struct buffers *buffers, uint32_t count)
{
    uint32_t *const shedding = buffers->spares;
    uint32_t *const vacant = buffers->vacant.base;
    qsort(shedding, count, sizeof *shedding, compare_uint32);
    arena_discard(&buffers->pages, shedding, count);
    for (uint32_t i = count; i-- > 0;)
        vacant[buffers->vacant_count++] = shedding[i];
    buffers->spare_count -= count;
    buffers->idle_spares = EXCESS(buffers->idle_spares, count);
    memmove(shedding, shedding + count, buffers->spare_count * sizeof *shedding);
}

uint32_t buffers_take(struct buffers *buffers)
{
    if (++buffers->takes % REVIEW_PERIOD == 0) {
        shed(buffers, buffers->idle_spares / 2);
        buffers->idle_spares = buffers->spare_count;
    }
    if (buffers->spare_count > 0) {
        buffers->spare_count--;
        buffers->idle_spares = MIN(buffers->idle_spares, buffers->spare_count);
        return buffers->spares[buffers->spare_count];
    }
    if (buffers->vacant_count > 0)
        return ((const uint32_t *)buffers->vacant.base)[--buffers->vacant_count];
    const size_t count = (size_t)buffers->end + 1;
    if (!arena_extend(&buffers->pages, count * PAGE_BYTES) ||
        !arena_extend(&buffers->vacant, count * sizeof(uint32_t)))
        return NO_BUFFER;
    return buffers->end++;
}

void buffers_give(struct buffers *buffers, uint32_t buffer)
{
    const uint32_t target = CLAMP(buffers->spare_target, 1, MOST_SPARE_BUFFERS);
    if (buffers->spare_count >= target)
        shed(buffers, buffers->spare_count - target * 3 / 4);
    buffers->spares[buffers->spare_count++] = buffer;
}
