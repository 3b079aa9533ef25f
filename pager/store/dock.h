// Buffers that lie side by side in huge pages, for a stream of pages that do not shrink.
//
// The kernel and the device spend about as long on each scattered part of a transfer as on a page's
// bytes, and a transfer through the dock has only a few parts. But its memory comes and goes only
// as a whole, since a huge page that is partly discarded may stay allocated.
#ifndef UPAGER_STORE_DOCK_H
#define UPAGER_STORE_DOCK_H

#include "pager/os/vacancies.h"
#include "wire.h"

enum { HUGE_PAGE_BUFFERS = 512, DOCK_BUFFERS = 2 * HUGE_PAGE_BUFFERS };

// All zeros is a dock that takes no memory. It opens once all of its pages have been granted.
struct dock {
    uint8_t *bytes; // NULL until it has been laid out.
    uint32_t first; // The number of its first buffer.
    uint32_t pages; // That count against the limit.
    uint32_t used;
    bool closing;
    uint64_t wanted_us;
    struct vacancies vacant; // Counted from the first.
};

// `bytes` are aligned to a huge page, and untouched. False if memory runs out.
bool dock_lay_out(struct dock *dock, uint32_t first, uint8_t *bytes);
void dock_destroy(struct dock *dock);

// The dock may grow to `pages`. Once that has been 0 for a while, it is `closing`. Returns when to
// call again, or CLOCK_NEVER.
uint64_t dock_tend(struct dock *dock, uint32_t pages, uint64_t now_us);
// Frees its memory, if every buffer has come back.
void dock_close(struct dock *dock);

static inline bool dock_has_room(const struct dock *dock)
{
    return dock->pages == DOCK_BUFFERS && !dock->closing && dock->used < DOCK_BUFFERS;
}

static inline bool dock_holds(const struct dock *dock, uint32_t buffer)
{
    return dock->bytes && buffer - dock->first < DOCK_BUFFERS;
}

// It must have room, and have been laid out.
uint32_t dock_take(struct dock *dock);
void dock_give(struct dock *dock, uint32_t buffer);

#endif
