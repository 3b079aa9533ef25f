// Gives the limit to the engine and the census, and decides when the census next looks.
#include <string.h>

#include "pager/daemon/internal.h"
#include "pager/os/bounds.h"
#include "pager/os/clock.h"

// The default limit leaves a quarter of the cgroup's headroom, which is a third of the limit. Half
// of that is for the kernel's own memory, and half for code, the page cache and sudden growth.
// Whatever more the kernel takes comes out of the limit.
static uint64_t affordable_bytes(const struct daemon *daemon)
{
    const uint64_t limit_bytes = daemon->setup.settings.limit_bytes;
    const uint64_t kernel_bytes = daemon->limit_changed ? 0 : daemon->overhead.growth_bytes;
    return EXCESS(limit_bytes, EXCESS(kernel_bytes, limit_bytes / 6));
}

void daemon_apply_limit(struct daemon *daemon)
{
    const struct settings *const settings = &daemon->setup.settings;
    const uint64_t wanted_bytes = MIN(daemon->share_bytes, affordable_bytes(daemon));
    const uint64_t limit_bytes =
        CLAMP(wanted_bytes, settings_least_limit(settings), settings->limit_bytes);
    const uint64_t recorder_bytes = daemon->recorder ? recorder_memory_bytes(daemon->recorder) : 0;
    engine_set_limit(daemon->engine, limit_bytes);
    if (daemon->census) {
        census_set_limit(daemon->census, limit_bytes, daemon->processes_bytes + recorder_bytes);
        daemon_sweep_soon(daemon);
    }
    daemon_record_sample(daemon);
}

void daemon_sweep_within(struct daemon *daemon, uint64_t microseconds)
{
    daemon->sweep_due_us = MIN(daemon->sweep_due_us, clock_now_us() + microseconds);
}

void daemon_sweep_soon(struct daemon *daemon)
{
    daemon_sweep_within(daemon, MILLISECOND_US);
}

void daemon_sweep(struct daemon *daemon, pid_t pid, bool forking)
{
    if (*daemon->setup.cgroup && overhead_follow(&daemon->overhead, daemon->setup.cgroup))
        daemon_apply_limit(daemon);
    const int64_t period_us =
        pid == 0 ? census_sweep(daemon->census) : census_nudge(daemon->census, pid, forking);
    if (period_us < 0)
        daemon_fail(daemon, LOST_SIGHT, strerror((int)-period_us));
    daemon_sweep_within(daemon, (uint64_t)period_us);
}
