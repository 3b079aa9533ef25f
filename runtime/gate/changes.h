// What the calls that change mappings share.
#ifndef UPAGER_GATE_CHANGES_H
#define UPAGER_GATE_CHANGES_H

#include "runtime/common/reporter.h"
#include "runtime/gate/thread.h"

// The pages that a call's first two arguments name. Empty if the kernel is going to refuse them.
struct range changes_range(const struct gate_call *call);

// The rest need a change to have begun.

static inline struct range changes_first_adopted(struct range range)
{
    return reporter_adopted_part(gate.anchor->agent, range);
}

// The start of `range`, as far as all of it is adopted or none of it is.
struct range changes_first_part(struct range range, bool *adopted);

// A call that replaces memory can fail before it has removed the old, or after.
void changes_report_replaced(struct range range, long result);
void changes_report_resized(uint64_t old_end, uint64_t end);

// The call may have made memory that the daemon must not adopt; see oddities.h.
void changes_note_oddity(void);

// The daemon reopens such pages as they fault. Returns 0 or a negative errno.
long changes_close_adopted(struct range range);

#endif
