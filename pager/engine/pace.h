// Decides whether the daemon polls for its next piece of work, or sleeps, and where it runs.
#ifndef UPAGER_ENGINE_PACE_H
#define UPAGER_ENGINE_PACE_H

#include "pager/engine/space.h"
#include "pager/os/interrupts.h"

struct pace {
    struct rooms *rooms;
    const struct spaces *spaces;
    bool may_spin;
    unsigned credit;
    unsigned refusals;
    struct dodge dodge;
};

// Between these two the context has an usher, if the job has processors to spare.
void pace_open(struct pace *pace, struct rooms *rooms, const struct spaces *spaces);
void pace_close(struct pace *pace); // Accepts one that is all zeros.

// Called at each turn. It may move the daemon's thread.
void pace_choose_processor(struct pace *pace, const struct demand *demand);

// Whether to begin polling, and for how long to go on.
bool pace_should_spin(struct pace *pace, const struct demand *demand);
uint64_t pace_span_us(const struct pace *pace, const struct demand *demand);

// Between two turns of a spin: lets an agent or a writer that shares the processor have it, or
// packs a page.
void pace_pass_time(const struct pace *pace, const struct demand *demand);
// A spell of polling has ended, with work or without.
void pace_note_spin(struct pace *pace, bool found_work);

#endif
