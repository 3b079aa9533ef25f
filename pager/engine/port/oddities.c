// Only smaps shows these mappings, and it is slow to read. So it is read once the gate is watching,
// and again only when the gate has seen something that may have changed the list.
#include "pager/engine/port/oddities.h"

#include <errno.h>

#include "pager/os/memory.h"

struct listing {
    struct oddities *oddities;
    bool with_seals;
    bool complete;
};

static void note(void *context, const struct mapping *mapping)
{
    struct listing *const listing = context;
    if (!mapping->anonymous || !(mapping->grows_down || (listing->with_seals && mapping->sealed)))
        return;
    listing->oddities->any_may_go |= !mapping->sealed;
    listing->complete &= ranges_include(&listing->oddities->ranges, mapping->range);
}

int oddities_review(struct oddities *oddities, const struct proc_view *view,
                    const struct reports *reports, bool with_seals)
{
    const uint32_t made = reports->oddities_made;
    const uint64_t changes = reports->change_count;
    if (oddities->listed && made == oddities->made &&
        (!oddities->any_may_go || changes == oddities->changes))
        return 0;
    ranges_destroy(&oddities->ranges);
    *oddities = (struct oddities){.made = made, .changes = changes};
    struct listing listing = {oddities, with_seals, true};
    const int count = proc_view_read_flags(view, note, &listing);
    if (count <= 0)
        return count < 0 ? count : -ESRCH;
    oddities->listed = listing.complete;
    return listing.complete ? 0 : -ENOMEM;
}
