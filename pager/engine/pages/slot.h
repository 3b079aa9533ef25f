// What the policy knows of a frame. It sees one slot for the frames of each paging unit, with the
// R and M bits of them all.
#ifndef UPAGER_ENGINE_PAGES_SLOT_H
#define UPAGER_ENGINE_PAGES_SLOT_H

#include "pager/engine/pages/page.h"

const struct frame *slot_first(const struct pages *pages, uint32_t slot);
const struct frame *slot_next(const struct frame *frame);
// One more than the highest slot that was ever used.
uint32_t slot_end(const struct pages *pages);

// Runs a statement for each frame in a slot. It must not add or remove any.
// NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a declarator.
#define for_each_sibling(frame_, pages, slot) \
    for (const struct frame *frame_ = slot_first(pages, slot); frame_; frame_ = slot_next(frame_))
// NOLINTEND(bugprone-macro-parentheses)

// 2R + M.
unsigned frame_class(const struct frame *frame);
void frame_touch(const struct frame *frame, bool write);

// `pins` is a set of enum pin. A victim cannot be pinned.
void frame_set_pins(const struct frame *frame, unsigned pins, bool pinned);
// Gives PIN_RECENT, and takes it from all but the last `span` frames that got it.
void frame_pin_recent(const struct frame *frame, uint32_t span);
// Returns whether there were any.
bool slots_unpin_recent(struct pages *pages);
// Gives PIN_HELD, which slots_unpin_held lifts after a while.
void frame_pin_held(const struct frame *frame);
void slots_unpin_held(struct pages *pages);

#endif
