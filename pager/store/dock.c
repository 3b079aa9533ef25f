// Gives out the dock's buffers in rising order, and frees them all together.
#include "pager/store/dock.h"

#include <sys/mman.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"

enum { DOCK_BYTES = DOCK_BUFFERS * PAGE_BYTES, IDLE_US = 50000 };

// Without huge pages it still saves the kernel some work.
bool dock_lay_out(struct dock *dock, uint32_t first, uint8_t *bytes)
{
    for (uint32_t place = DOCK_BUFFERS; place-- > 0;)
        if (!vacancies_add(&dock->vacant, place)) // Only the highest can need memory.
            return false;
    madvise(bytes, DOCK_BYTES, MADV_HUGEPAGE);
    dock->first = first;
    dock->bytes = bytes;
    return true;
}

void dock_destroy(struct dock *dock)
{
    vacancies_destroy(&dock->vacant);
}

uint64_t dock_tend(struct dock *dock, uint32_t pages, uint64_t now_us)
{
    dock->pages = MAX(dock->pages, pages);
    if (pages > 0)
        dock->wanted_us = now_us;
    const uint64_t due_us = dock->wanted_us + IDLE_US;
    dock->closing = dock->pages > 0 && now_us >= due_us;
    return pages > 0 || now_us >= due_us ? CLOCK_NEVER : due_us;
}

void dock_close(struct dock *dock)
{
    if (dock->used > 0 || (dock->bytes && madvise(dock->bytes, DOCK_BYTES, MADV_DONTNEED) != 0))
        return;
    dock->pages = 0;
    dock->closing = false;
}

uint32_t dock_take(struct dock *dock)
{
    dock->used++;
    return dock->first + vacancies_take(&dock->vacant);
}

void dock_give(struct dock *dock, uint32_t buffer)
{
    dock->used--;
    vacancies_add(&dock->vacant, buffer - dock->first);
}
