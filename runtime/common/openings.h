// Carries out the changes of protection that the daemon queues under the `protect` mechanism.
#ifndef UPAGER_RUNTIME_OPENINGS_H
#define UPAGER_RUNTIME_OPENINGS_H

#include "runtime/common/agent.h"

bool openings_are_due(const struct agent *agent);
bool openings_are_urgent(const struct agent *agent);
// Whether one that is due would open the page at `address`.
bool openings_include(const struct agent *agent, uint64_t address);

// For a thread with signals blocked: returns when all that were queued are done.
void openings_carry_out(struct agent *agent);
// For a caller that is the closer already; see holds.h.
void openings_carry_out_as_closer(struct agent *agent);
// Its mprotect, which gives way to a write of the daemon's.
long openings_protect(const struct agent *agent, struct range range, int protection);

#endif
