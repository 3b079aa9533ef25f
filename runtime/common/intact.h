// Spares the daemon the bytes of pages that cannot have changed.
//
// The daemon marks a run as intact if it filled every page write-protected, and has never let a
// write through. That is no proof by itself, since a kernel can lose the protection: many do when
// KSM merges a page. So the page table must still show it just before the move, and KSM must not
// have been at work since.
#ifndef UPAGER_RUNTIME_INTACT_H
#define UPAGER_RUNTIME_INTACT_H

#include "runtime/common/agent.h"

// Opens KSM's count of scans. Without it, every page is handed over.
int intact_open(void);

// Before the moves: sets a flag for each page of the order. Returns whether any may be set.
bool intact_find(const struct agent *agent, bool intact[ORDER_PAGES]);

// After them: gives OUTCOME_INTACT to those of the first `count` pages that have earned it.
void intact_vouch(const struct agent *agent, const bool intact[ORDER_PAGES], uint32_t count);

#endif
