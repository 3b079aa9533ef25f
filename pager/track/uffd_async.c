// M from userfaultfd's asynchronous write protection. The kernel lifts it by itself at a write, and
// one PAGEMAP_SCAN both finds those pages and protects them again.
#include "kernel.h"
#include "pager/track/tracker.h"

static void scan_and_rearm(const struct write_scan *scan)
{
    tracker_scan_category(scan, PAGE_IS_WRITTEN, true);
}

const struct tracker uffd_async_tracker = {
    .name = "uffd-async",
    .summary = "R from soft faults, M from periodic PAGEMAP_SCAN",
    .uffd_features = UFFD_FEATURE_WP_ASYNC,
    .write_protects = true,
    .scan = scan_and_rearm,
};
