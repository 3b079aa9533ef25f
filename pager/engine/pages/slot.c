// Groups frames into the policy's slots, and passes their references and pins on to it.
#include "pager/engine/pages/room.h"

// Asking the agent again costs it some time for each page, so more pages wait longer.
enum { HOLD_US = 20000, HOLD_US_A_PAGE = 20 };

static struct slot *slot_numbered(const struct pages *pages, uint32_t slot)
{
    return (struct slot *)pages->slots.base + slot;
}

const struct frame *slot_first(const struct pages *pages, uint32_t slot)
{
    return frame_numbered(pages, slot_numbered(pages, slot)->frame);
}

const struct frame *slot_next(const struct frame *frame)
{
    const struct pages *const pages = frame->ledger->pages;
    const bool last = frame->sibling == slot_numbered(pages, frame->slot)->frame;
    return last ? NULL : frame_numbered(pages, frame->sibling);
}

uint32_t slot_end(const struct pages *pages)
{
    return pages->slot_end;
}

bool slot_is_full(const struct pages *pages, uint32_t slot)
{
    return slot_numbered(pages, slot)->frames >= pages->context->unit_pages;
}

// Slots are reused in the order in which a hand passes them, so new pages land behind the hand.
static uint32_t find_vacant(struct pages *pages)
{
    if (pages->vacant_slots.count > 0)
        return vacancies_take(&pages->vacant_slots);
    const uint32_t count = pages->slot_end + 1;
    const bool grown = arena_extend(&pages->slots, count * sizeof(struct slot)) &&
                       policy_grow(pages->policy, count);
    return context_allocated(pages->context, grown) ? pages->slot_end++ : NO_SLOT;
}

void slot_enter(struct frame *frame, const struct frame *sibling, const struct policy_load *load)
{
    struct pages *const pages = frame->ledger->pages;
    frame->slot = sibling ? sibling->slot : find_vacant(pages);
    if (frame->slot == NO_SLOT)
        return;
    if (sibling) {
        frame->sibling = sibling->sibling;
        frame_to_change(sibling)->sibling = frame_number(pages, frame);
        if (load->write)
            policy_set_modified(pages->policy, frame->slot, true);
    } else {
        frame->sibling = frame_number(pages, frame);
        *slot_numbered(pages, frame->slot) = (struct slot){.frame = frame->sibling};
        policy_admit(pages->policy, frame->slot, load);
    }
    slot_numbered(pages, frame->slot)->frames++;
    if (ranges_hold(&frame->ledger->kept, frame->address))
        frame_set_pins(frame, PIN_KEPT, true);
}

// Takes the frame that follows `before` out of their ring.
static struct frame *unlink_after(struct pages *pages, struct frame *before)
{
    struct frame *const frame = frame_numbered(pages, before->sibling);
    struct slot *const slot = slot_numbered(pages, frame->slot);
    frame_set_pins(frame, PIN_KEPT | PIN_RECENT | PIN_HELD, false);
    before->sibling = frame->sibling;
    slot->frames--;
    slot->frame = before == frame ? 0 : frame_number(pages, before);
    if (before == frame)
        context_allocated(pages->context, vacancies_add(&pages->vacant_slots, frame->slot));
    frame->slot = NO_SLOT;
    return frame;
}

void slot_leave(struct frame *frame)
{
    struct pages *const pages = frame->ledger->pages;
    const uint32_t slot = frame->slot;
    if (slot == NO_SLOT)
        return;
    struct frame *before = frame_numbered(pages, slot_numbered(pages, slot)->frame);
    while (before->sibling != frame_number(pages, frame))
        before = frame_numbered(pages, before->sibling);
    frame->victim_class = (uint8_t)frame_class(frame);
    unlink_after(pages, before);
    if (before == frame)
        policy_remove(pages->policy, slot);
}

struct frame *slot_take(struct pages *pages, uint32_t slot)
{
    const uint32_t first = slot_numbered(pages, slot)->frame;
    return first == 0 ? NULL : unlink_after(pages, frame_numbered(pages, first));
}

unsigned frame_class(const struct frame *frame)
{
    return frame->slot == NO_SLOT ? frame->victim_class
                                  : policy_class(frame->ledger->pages->policy, frame->slot);
}

void frame_touch(const struct frame *frame, bool write)
{
    const struct pages *const pages = frame->ledger->pages;
    const uint32_t missed_percent = pages->context->settings.missed_references_percent;
    frame_to_change(frame)->intact &= !write;
    if (frame->slot == NO_SLOT)
        frame_to_change(frame)->victim_class |= write ? CLASS_MODIFIED : 0;
    else if (!(frame_class(frame) & CLASS_REFERENCED) &&
             !context_chance(pages->context, missed_percent))
        policy_touch(pages->policy, frame->slot, write, POLICY_NEVER);
    else if (write)
        policy_set_modified(pages->policy, frame->slot, true);
}

void frame_set_pins(const struct frame *frame, unsigned pins, bool pinned)
{
    struct pages *const pages = frame->ledger->pages;
    const unsigned before = frame->pins;
    const unsigned after = pinned ? before | pins : before & ~pins;
    if (frame->slot == NO_SLOT)
        return;
    frame_to_change(frame)->pins = (uint8_t)after;
    pages->counts.kept = pages->counts.kept + (after & PIN_KEPT) - (before & PIN_KEPT);
    pages->counts.held = pages->counts.held + (after == PIN_HELD) - (before == PIN_HELD);
    if (!before == !after)
        return;
    uint16_t *const count = &slot_numbered(pages, frame->slot)->pinned_frames;
    if (pinned ? (*count)++ == 0 : --*count == 0)
        policy_set_pinned(pages->policy, frame->slot, pinned);
}

// The frame may have gone since it was pinned.
static void unpin_numbered(const struct pages *pages, uint32_t number, enum pin pin)
{
    if (frame_numbered(pages, number)->ledger)
        frame_set_pins(frame_numbered(pages, number), pin, false);
}

static bool unpin_all_but_newest(struct pages *pages, uint32_t spared)
{
    const bool any = pages->recent_count > spared;
    for (; pages->recent_count > spared; pages->recent_count--) {
        const uint32_t oldest = (pages->recent_turn - pages->recent_count) % RECENT_FRAMES;
        unpin_numbered(pages, pages->recent[oldest], PIN_RECENT);
    }
    return any;
}

void frame_pin_recent(const struct frame *frame, uint32_t span)
{
    struct pages *const pages = frame->ledger->pages;
    const struct page_counts *const counts = &pages->counts;
    const uint32_t movable = counts->frames - counts->victims - counts->kept - counts->held;
    pages->recent[pages->recent_turn++ % RECENT_FRAMES] = frame_number(pages, frame);
    pages->recent_count++;
    frame_set_pins(frame, PIN_RECENT, true);
    const uint32_t most = MIN(span, RECENT_FRAMES - 1);
    unpin_all_but_newest(pages, MIN(movable / pages->context->unit_pages / 2, most));
}

bool slots_unpin_recent(struct pages *pages)
{
    return unpin_all_but_newest(pages, 0);
}

void frame_pin_held(const struct frame *frame)
{
    struct pages *const pages = frame->ledger->pages;
    frame_set_pins(frame, PIN_HELD, true);
    if (pages->held.count == 0)
        pages->held_until_us = pages->context->now_us + HOLD_US;
    pages->held_until_us += HOLD_US_A_PAGE;
    context_allocated(pages->context, fifo_push(&pages->held, frame_number(pages, frame)));
}

void slots_unpin_held(struct pages *pages)
{
    while (pages->held.count > 0 && context_has_reached(pages->context, pages->held_until_us))
        unpin_numbered(pages, (uint32_t)fifo_pop(&pages->held), PIN_HELD);
}
