// The program's side of the mprotect tracker: which memory it may protect, and its fault handling.
#ifndef UPAGER_RUNTIME_PROTECTIONS_H
#define UPAGER_RUNTIME_PROTECTIONS_H

#include <signal.h>

#include "runtime/common/agent.h"
#include "runtime/common/holds.h"

#define PROTECTIONS_EVERYTHING ((struct range){PAGE_BYTES, USER_END})

// NULL on failure. A forked child inherits it, and it is never paged.
struct protections *protections_create(void);
void protections_destroy(struct protections *protections);

// For the agent, with the layout frozen. Spares what the program needs as it is.
void protections_apply(const struct agent *agent, struct range range, int protection);
// For the agent: lifts the tracker's protection, if the layout lock is free.
void protections_open_briefly(const struct agent *agent, struct range range);

// Keeps a range accessible until the hold that it returns is given back.
int protections_hold(struct protections *protections, struct anchor *anchor, struct range range);

// Keeps a range accessible for good, or lets the tracker have it again.
void protections_exempt(struct protections *protections, struct anchor *anchor, struct range range,
                        bool exempt);

// The caller holds the layout lock for the next two. Memory that the program has made anything but
// readable and writable is its own, and so are the faults there.
void protections_note(struct protections *protections, struct anchor *anchor, struct range range,
                      bool own);
bool protections_is_own(struct protections *protections, struct anchor *anchor, uint64_t address);

// Whether a SIGSEGV could be the tracker's doing.
bool protections_may_explain(const siginfo_t *signal, const void *context);

// Reports such a fault to the daemon and lifts the protection. False if it is not the tracker's.
bool protections_take_fault(struct protections *protections, struct anchor *anchor,
                            const siginfo_t *signal, const void *context);

#endif
