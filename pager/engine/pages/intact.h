// A page that was mapped from its copy write-protected, and has been ever since, can be evicted
// without a look at its bytes. The agent has the last word: see runtime/common/intact.h.
#ifndef UPAGER_ENGINE_PAGES_INTACT_H
#define UPAGER_ENGINE_PAGES_INTACT_H

#include "pager/engine/pages/page.h"

// For a stored page that has just been mapped write-protected.
void intact_note_protection(const struct frame *frame);
bool intact_victim(const struct frame *frame);
// The one way to lift the protection of pages that may be intact. Returns as port_protect does.
int intact_lift_protection(struct ledger *ledger, struct range range);

#endif
