// Anonymous mappings that cannot be adopted behind the gate. One that grows down does so with no
// call to report, and under `protect` one that the kernel has sealed could never be closed.
#ifndef UPAGER_ENGINE_PORT_ODDITIES_H
#define UPAGER_ENGINE_PORT_ODDITIES_H

#include "pager/engine/port/proc_view.h"
#include "reports.h"

// All zeros is a list that has never been made.
struct oddities {
    struct range_set ranges;
    bool listed;
    bool any_may_go; // A seal is for ever, but other mappings can be moved or unmapped.
    uint32_t made;   // The process's counts when the list was made.
    uint64_t changes;
};

// Brings the list up to date. Returns 0 or a negative errno.
int oddities_review(struct oddities *oddities, const struct proc_view *view,
                    const struct reports *reports, bool with_seals);

// A mapping keeps its end however it grows down.
static inline bool oddities_include(const struct oddities *oddities, struct range mapping)
{
    return ranges_hold(&oddities->ranges, mapping.end - 1);
}

#endif
