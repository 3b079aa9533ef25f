// Retries, reprieves or abandons the pages that an agent could not take.
#include "pager/engine/evict/refusal.h"

enum { MOST_REFUSALS = 5 };

void refusal_abandon(struct refusals *refusals, uint64_t address)
{
    page_forget(refusals->ledger, address);
    refusals->abandoned_pages++;
    budget_note_outside(refusals->budget, 1);
}

// A page is pinned for as long as a read into it takes, or for good. Only time tells which, so it
// is tried again at once, and then after pauses. In little memory, a lap is too short a pause.
void refusal_busy(struct refusals *refusals, const struct frame *frame)
{
    if (frame->state == PAGE_VICTIM)
        frame = page_unshare(refusals->ledger, frame);
    if (!frame)
        return;
    const unsigned count = page_note_refusal(frame);
    if (count == MOST_REFUSALS)
        refusal_abandon(refusals, frame->address);
    else if (count == 1)
        page_requeue(refusals->ledger, frame);
    else if (count == 0)
        page_reprieve(frame);
    else
        refusal_held(refusals, frame);
}

void refusal_held(const struct refusals *refusals, const struct frame *frame)
{
    frame = page_unshare(refusals->ledger, frame);
    if (!frame)
        return;
    page_reprieve(frame);
    frame_pin_held(frame);
}
