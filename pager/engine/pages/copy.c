// A frame's stored copy: when it is brought up to date, and when it is given up.
#include <errno.h>

#include "pager/engine/pages/room.h"

void copy_drop_if_needless(struct frame *frame)
{
    struct store *const store = frame->ledger->pages->store;
    if (frame->copy == NO_COPY || store_is_worth_keeping(store, frame->copy))
        return;
    store_release(store, frame->copy);
    frame->copy = NO_COPY;
    frame->saved = false;
}

// Such a page usually leaves again soon and unchanged, and then need not be compressed anew. It
// counts as modified all the same, so that it costs no write fault and may lose the copy later.
bool copy_keep_on_probation(const struct frame *frame)
{
    const struct pages *const pages = frame->ledger->pages;
    return frame->copy != NO_COPY && frame->pins == 0 &&
           policy_is_on_probation(pages->policy, frame->slot) &&
           !store_is_worth_keeping(pages->store, frame->copy) &&
           store_keep_pooled(pages->store, frame->copy);
}

void copy_end_probation(void *pages, uint32_t slot)
{
    for_each_sibling(frame, pages, slot)
        if (frame_is_mapped(frame) && (frame_class(frame) & CLASS_MODIFIED))
            copy_drop_if_needless(frame_to_change(frame));
}

// A resident page needs no copy, so their space can go to pages that do.
static void give_up_resident_copies(struct pages *pages)
{
    for (uint32_t number = 1; number < pages->frame_end; number++) {
        struct frame *const frame = frame_numbered(pages, number);
        if (!frame->ledger || frame->slot == NO_SLOT || frame->copy == NO_COPY ||
            frame->state == PAGE_PACKED)
            continue;
        store_release(pages->store, frame->copy);
        frame->copy = NO_COPY;
        frame->saved = false;
        policy_set_modified(pages->policy, frame->slot, true);
    }
}

bool pages_save(const struct frame *saved, const uint8_t *bytes)
{
    struct frame *const frame = frame_to_change(saved);
    struct pages *const pages = frame->ledger->pages;
    struct context *const context = pages->context;
    // M is only a hint. The digest decides whether the page has changed.
    const bool zeros = bytes[0] == 0 && memcmp(bytes, bytes + 1, PAGE_BYTES - 1) == 0;
    const bool same =
        zeros ? frame->copy == NO_COPY : store_matches(pages->store, frame->copy, bytes);
    const bool modified = frame_class(frame) & CLASS_MODIFIED;
    if (frame->state == PAGE_VICTIM || frame->state == PAGE_DETACHED) {
        context->stats.surprise_writebacks += !same && !modified;
        context->stats.spared_writebacks += same && modified;
    }
    if (same && (context->settings.subpage || !modified))
        return true;
    store_release(pages->store, frame->copy);
    frame->copy = NO_COPY;
    if (zeros)
        return true;
    const bool had_run_out = store_has_run_out(pages->store);
    pages->refusal = store_put(pages->store, bytes, &frame->copy);
    if (pages->refusal == -ENOSPC && !had_run_out) {
        give_up_resident_copies(pages);
        pages->refusal = store_put(pages->store, bytes, &frame->copy);
    }
    return pages->refusal == 0;
}

bool pages_spare(const struct frame *frame, const uint8_t *bytes)
{
    const struct pages *const pages = frame->ledger->pages;
    const bool same =
        pages->context->settings.subpage && store_matches(pages->store, frame->copy, bytes);
    pages->context->stats.spared_writebacks += same;
    return same;
}

const uint8_t *pages_bytes(const struct frame *frame)
{
    return buffers_bytes(&frame->ledger->pages->buffers, frame->buffer);
}

bool pages_save_buffer(const struct frame *frame)
{
    return frame_to_change(frame)->saved = frame->saved || pages_save(frame, pages_bytes(frame));
}

int pages_refusal(struct pages *pages)
{
    // Space that the program has freed since the refusal gives the store another chance.
    if (pages->refusal == -ENOSPC && store_blocks_left(pages->store) > 0)
        pages->refusal = 0;
    return pages->refusal;
}
