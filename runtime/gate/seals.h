// Seals on paged memory, under `protect`. The kernel's own would forbid the mprotect and the
// discard that paging needs. So the daemon notes the seal, and the gate refuses in the kernel's
// place. All but the first function need a change to have begun.
#ifndef UPAGER_GATE_SEALS_H
#define UPAGER_GATE_SEALS_H

#include "runtime/gate/thread.h"

// Makes mseal. Memory that is not paged gets the kernel's seal.
long seals_place(const struct gate_call *call);

// Whether a call that unmaps, moves or replaces `range` has to fail.
bool seals_forbid(struct range range);

// Makes an mprotect or madvise as the kernel would: with `make`, up to the first seal that forbids
// it, and then fails.
long seals_make_unsealed(const struct gate_call *call, long (*make)(const struct gate_call *call));

#endif
