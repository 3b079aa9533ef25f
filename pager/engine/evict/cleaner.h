// The cleaner stores dirty pages ahead of the evicting hand, so that when the hand arrives they can
// go with no write. The policy moves the cleaner's hand, and the store does the writing.
#ifndef UPAGER_ENGINE_EVICT_CLEANER_H
#define UPAGER_ENGINE_EVICT_CLEANER_H

#include "pager/engine/budget/budget.h"

struct cleaner {
    struct context *context;
    struct pages *pages;
    const struct budget *budget;
    uint64_t due_us;
};

// The evicting hand has moved, so the cleaner has ground to make up.
void cleaner_wake(struct cleaner *cleaner);

// Cleans one batch, if that is due. Returns whether it cleaned anything.
bool cleaner_work(struct cleaner *cleaner, uint32_t most_pages);

#endif
