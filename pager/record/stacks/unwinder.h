// Turns the snapshot of a stack into a list of calls.
#ifndef UPAGER_RECORD_UNWINDER_H
#define UPAGER_RECORD_UNWINDER_H

#include "pager/record/record.h"
#include "pager/record/stacks/snapshot.h"

struct unwinder;

// NULL if memory runs out.
struct unwinder *unwinder_create(void);
void unwinder_destroy(struct unwinder *unwinder);
size_t unwinder_memory_bytes(void);

// Fills all of `stack` but its count of faults; its depth is 0 if the process has gone. This may
// wait for the program's files to be read, so it is not for the daemon's loop.
void unwinder_walk(struct unwinder *unwinder, const struct snapshot *snapshot, uint64_t now_ns,
                   struct stack *stack);

#endif
