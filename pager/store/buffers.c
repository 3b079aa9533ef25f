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
    dock_destroy(&buffers->dock);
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

static bool extend(struct buffers *buffers, size_t count)
{
    return arena_extend(&buffers->pages, count * PAGE_BYTES) &&
           arena_extend(&buffers->vacant, count * sizeof(uint32_t));
}

static bool lay_out_dock(struct buffers *buffers)
{
    const uintptr_t page = (uintptr_t)buffers_bytes(buffers, buffers->end) / PAGE_BYTES;
    const uint32_t first = buffers->end + (uint32_t)(-page % HUGE_PAGE_BUFFERS);
    if (!extend(buffers, (size_t)first + DOCK_BUFFERS) ||
        !dock_lay_out(&buffers->dock, first, buffers_bytes(buffers, first)))
        return false;
    for (uint32_t skipped = first; skipped-- > buffers->end;)
        ((uint32_t *)buffers->vacant.base)[buffers->vacant_count++] = skipped;
    buffers->end = first + DOCK_BUFFERS;
    return true;
}

uint32_t buffers_take(struct buffers *buffers, bool in_transit)
{
    if (++buffers->takes % REVIEW_PERIOD == 0) {
        shed(buffers, buffers->idle_spares / 2);
        buffers->idle_spares = buffers->spare_count;
    }
    if (in_transit && dock_has_room(&buffers->dock) &&
        (buffers->dock.bytes || lay_out_dock(buffers)))
        return dock_take(&buffers->dock);
    if (buffers->spare_count > 0) {
        buffers->spare_count--;
        buffers->idle_spares = MIN(buffers->idle_spares, buffers->spare_count);
        return buffers->spares[buffers->spare_count];
    }
    if (buffers->vacant_count > 0)
        return ((const uint32_t *)buffers->vacant.base)[--buffers->vacant_count];
    return extend(buffers, (size_t)buffers->end + 1) ? buffers->end++ : NO_BUFFER;
}

void buffers_give(struct buffers *buffers, uint32_t buffer)
{
    if (dock_holds(&buffers->dock, buffer)) {
        dock_give(&buffers->dock, buffer);
        return;
    }
    const uint32_t target = CLAMP(buffers->spare_target, 1, MOST_SPARE_BUFFERS);
    if (buffers->spare_count >= target)
        shed(buffers, buffers->spare_count - target * 3 / 4);
    buffers->spares[buffers->spare_count++] = buffer;
}
