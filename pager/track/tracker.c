// The table of trackers, and what the scanning ones share.
#include "pager/track/tracker.h"

#include "pager/os/maps.h"

static const struct tracker *const trackers[] = {
    &uffd_tracker,       &uffd_async_tracker,          &mprotect_tracker,
    &soft_dirty_tracker, &mprotect_soft_dirty_tracker, NULL,
};

const struct tracker *tracker_at(size_t index)
{
    return trackers[index];
}

const struct tracker *tracker_named(const char *name)
{
    // The one that changes no system call, holds the limit across fork and costs nothing at rest.
    if (!strcasecmp(name, "auto"))
        return &uffd_tracker;
    size_t index = 0;
    while (tracker_at(index) && strcasecmp(name, tracker_at(index)->name) != 0)
        index++;
    return tracker_at(index);
}

const char *tracker_obstacle(const struct tracker *tracker)
{
    return tracker->obstacle ? tracker->obstacle() : NULL;
}

bool tracker_can_hold_writes(const struct tracker *tracker)
{
    return !(tracker->uffd_features & UFFD_FEATURE_WP_ASYNC);
}

void tracker_scan_category(const struct write_scan *scan, uint64_t category, bool write_protect)
{
    struct pagemap_query query = {.all_of = category, .write_protect = write_protect};
    for (size_t i = 0; i < scan->ranges->count; i++) {
        query.range = scan->ranges->ranges[i];
        while (!range_is_empty(query.range) && pagemap_scan(scan->pagemap_fd, &query) == 0)
            for (size_t run = 0; run < query.run_count; run++)
                scan->written(scan->context,
                              (struct range){query.runs[run].start, query.runs[run].end});
    }
}
