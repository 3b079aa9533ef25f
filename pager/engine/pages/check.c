// The invariants of ledgers, frames and slots, which hold between turns of the loop.
#include "pager/engine/pages/room.h"

struct totals {
    uint64_t sharers;
    uint64_t references;
};

static const char *check_ledger(const struct ledger *ledger, struct totals *totals)
{
    struct ledger_counts found = {0};
    for_each_page(address, ledger, TABLE_EVERYTHING) {
        const struct frame *const frame = frame_at(ledger, address);
        if (frame && (!frame->ledger || frame->address != address))
            return "an entry leads to another page's frame";
        found.stored += !frame;
        found.mapped += frame_is_mapped(frame);
        found.standby += frame && !frame_is_mapped(frame);
    }
    totals->references += found.stored;
    totals->sharers += found.mapped + found.standby;
    const struct ledger_counts counts = ledger_counts(ledger);
    return memcmp(&found, &counts, sizeof counts) ? "a ledger's counts are wrong" : NULL;
}

static const char *check_packed(const struct pages *pages, const struct frame *frame)
{
    if (table_get(&frame->ledger->table, frame->address) !=
        (frame_number(pages, frame) | ENTRY_FRAME))
        return "a packed page's ledger does not have it";
    if (frame->copy == NO_COPY || frame->buffer != NO_BUFFER)
        return "a packed page's bytes are not in its copy alone";
    if (frame->slot == NO_SLOT || !policy_holds(pages->policy, frame->slot))
        return "a packed page has no slot";
    return frame->sharers > 1 || frame->pins ? "a packed page is shared or pinned" : NULL;
}

static const char *check_frame(const struct pages *pages, const struct frame *frame)
{
    if (frame_at(frame->ledger, frame->address) != frame)
        return "a frame's ledger does not have it";
    if (frame->state < PAGE_MAPPED)
        return "a frame is in the state of a page that has none";
    if ((frame->buffer == NO_BUFFER) != frame_is_mapped(frame))
        return "a frame's buffer does not fit its state";
    if ((frame->slot == NO_SLOT) != (frame->state >= PAGE_VICTIM))
        return "a frame is neither in a slot nor a victim, or is both";
    if (frame->slot == NO_SLOT)
        return frame->pins ? "a victim is pinned" : NULL;
    if (!policy_holds(pages->policy, frame->slot))
        return "a frame's slot is empty";
    const struct frame *const sibling = frame_numbered(pages, frame->sibling);
    if ((sibling->pins ^ frame->pins) & PIN_KEPT)
        return "a kept frame keeps another in memory";
    return sibling->slot == frame->slot ? NULL : "a ring is broken";
}

static const char *check_frames(const struct pages *pages, struct totals *totals)
{
    const struct page_counts *const counts = &pages->counts;
    struct page_counts found = {0};
    uint64_t sharers = 0;
    for (uint32_t number = 1; number < pages->frame_end; number++) {
        const struct frame *const frame = frame_numbered(pages, number);
        if (!frame->ledger)
            continue;
        const bool packed = frame->state == PAGE_PACKED;
        const char *const problem = (packed ? check_packed : check_frame)(pages, frame);
        if (problem)
            return problem;
        found.packed += packed;
        if (packed) // Its ledger has counted it as stored.
            continue;
        found.arming += frame->state == PAGE_ARMING;
        found.frames++;
        found.victims += frame->state >= PAGE_VICTIM;
        found.detached += frame->state == PAGE_DETACHED;
        found.standby += !frame_is_mapped(frame);
        found.kept += frame->pins & PIN_KEPT;
        found.held += frame->pins == PIN_HELD;
        sharers += frame->sharers;
        totals->references += frame->copy != NO_COPY;
    }
    if (sharers != totals->sharers || sharers != found.frames + counts->extra_sharers)
        return "the sharers of frames do not add up";
    if (found.frames != counts->frames || found.victims != counts->victims ||
        found.standby != counts->standby || found.kept != counts->kept ||
        found.held != counts->held || found.detached != counts->detached ||
        found.packed != counts->packed || found.arming != counts->arming)
        return "the counts of frames are wrong";
    return found.detached > pages->unstored.count ? "a detached frame is in no queue" : NULL;
}

const char *pages_check(const struct pages *pages)
{
    struct totals totals = {0};
    const char *problem = NULL;
    for (const struct ledger *ledger = LIST_FIRST(&pages->ledgers); ledger && !problem;
         ledger = LIST_NEXT(ledger, peers))
        problem = check_ledger(ledger, &totals);
    if (!problem)
        problem = check_frames(pages, &totals);
    if (!problem)
        problem = store_check(pages->store, totals.references);
    return problem ? problem : policy_check(pages->policy);
}
