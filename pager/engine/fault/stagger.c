// Gives out each turn's places. No two pauses follow each other.
#include "pager/engine/fault/stagger.h"

enum { HELD_BACK_SHARE = 4 };

void stagger_begin_turn(struct stagger *stagger, size_t waiting_faults)
{
    const bool pausing = stagger->holding && !stagger->pausing;
    *stagger = (struct stagger){.places = waiting_faults - waiting_faults / HELD_BACK_SHARE,
                                .pausing = pausing};
}

bool stagger_admits(struct stagger *stagger, bool *passed_over)
{
    if (!stagger->pausing && (stagger->places > 0 || *passed_over))
        return true;
    *passed_over |= !stagger->pausing;
    stagger->holding = true;
    return false;
}

void stagger_take_place(struct stagger *stagger)
{
    stagger->places -= stagger->places > 0;
}
