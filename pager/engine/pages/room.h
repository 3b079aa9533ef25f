// The two structures of this folder. No file outside it includes this.
#ifndef UPAGER_ENGINE_PAGES_ROOM_H
#define UPAGER_ENGINE_PAGES_ROOM_H

#include <sys/queue.h>

#include "pager/engine/pages/pages.h"
#include "pager/os/vacancies.h"

// An entry of a table is 0 for a page of zeros, the number of a stored copy, or the number of a
// frame with this bit set.
#define ENTRY_FRAME (UINT32_C(1) << 31)
// A stored page's stamp is twice the count of units chosen when it left, plus its R bit then.
#define NO_SLOT POLICY_NO_FRAME

enum { RECENT_FRAMES = 256 };

struct ledger {
    struct pages *pages;
    struct port *port;
    LIST_ENTRY(ledger) peers;
    struct table table;
    uint64_t mapped_pages;
    uint64_t standby_pages;
    struct range_set kept;
    struct fifo queues[QUEUE_COUNT];
    bool provisional;
    bool closing;
    bool bereaved;
};

// What the policy calls a frame: the frames of one paging unit.
struct slot {
    uint32_t frame;
    uint16_t frames;
    uint16_t pinned_frames;
};

struct pages {
    struct context *context;
    struct policy *policy;
    struct store *store;
    struct buffers buffers;
    struct page_counts counts;
    LIST_HEAD(, ledger) ledgers;

    struct arena frames;
    uint32_t frame_end;
    struct vacancies vacant_frames;
    struct fifo unstored; // Frames whose buffers are to be stored, in turn. An item may be stale.

    struct arena slots;
    uint32_t slot_end;
    struct vacancies vacant_slots;
    uint32_t recent[RECENT_FRAMES]; // A ring of the frames that were given PIN_RECENT.
    uint32_t recent_turn;
    uint32_t recent_count;
    struct fifo held;
    uint64_t held_until_us;

    int refusal; // Why the store last refused a page, or 0.
};

static inline struct frame *frame_numbered(const struct pages *pages, uint32_t number)
{
    return (struct frame *)pages->frames.base + number;
}

static inline uint32_t frame_number(const struct pages *pages, const struct frame *frame)
{
    return (uint32_t)(frame - frame_numbered(pages, 0));
}

// Other rooms may only read a frame.
static inline struct frame *frame_to_change(const struct frame *frame)
{
    return frame_numbered(frame->ledger->pages, frame_number(frame->ledger->pages, frame));
}

// copy.c
void copy_drop_if_needless(struct frame *frame);
// Whether a page that has just come in keeps its copy in the pool until its probation ends.
bool copy_keep_on_probation(const struct frame *frame);
void copy_end_probation(void *pages, uint32_t slot);

// slot.c. `sibling` is a frame whose slot it is to join, or NULL.
void slot_enter(struct frame *frame, const struct frame *sibling, const struct policy_load *load);
void slot_leave(struct frame *frame);
bool slot_is_full(const struct pages *pages, uint32_t slot);
// Takes a frame out of a slot that the policy has emptied already. NULL after the last.
struct frame *slot_take(struct pages *pages, uint32_t slot);

#endif
