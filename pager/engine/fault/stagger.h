// Keeps the device busy while a crowd of faults is served.
//
// A device tends to finish the reads of several threads together. It then stands idle while their
// pages are mapped, and the threads stay in step for ever. So the last quarter of such a crowd sit
// out a turn, in which the first threads' next reads are started.
#ifndef UPAGER_ENGINE_FAULT_STAGGER_H
#define UPAGER_ENGINE_FAULT_STAGGER_H

#include <stdbool.h>
#include <stddef.h>

struct stagger {
    size_t places; // Left in this turn.
    bool pausing;  // This is the turn that is sat out.
    bool holding;  // A fault has been put off in this turn, so another turn must follow.
};

void stagger_begin_turn(struct stagger *stagger, size_t waiting_faults);
// Whether a fault whose read has finished may be served in this turn. `*passed_over` is the fault's
// own, and starts as false: none is passed over twice, however many keep coming before it.
bool stagger_admits(struct stagger *stagger, bool *passed_over);
// Only one that has been served takes a place, so those that keep failing hold up no others.
void stagger_take_place(struct stagger *stagger);

#endif
