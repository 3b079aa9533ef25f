// Works out what a job's processes are told before they have an agent.
#include "pager/daemon/terms.h"

#include <mntent.h>
#include <stdio.h>
#include <string.h>

#include "filesystems.h"
#include "pager/os/bounds.h"
#include "pager/track/tracker.h"

// Behind the gate an agent makes every system call dearer, so a small process goes longer without.
enum { FIRST_SHARE_OF_LIMIT = 32, MOST_FIRST_MIB = 8 };

static bool reads_by_reference(const char *type)
{
#define IS_IT(name, number) !strcmp(type, name) ||
    return FILESYSTEMS_BY_REFERENCE(IS_IT) false;
#undef IS_IT
}

// Such a read is safe only if the gate holds its buffer.
static bool can_read_by_reference(void)
{
    FILE *const mounts = setmntent("/proc/self/mounts", "re");
    if (!mounts)
        return true;
    bool found = false;
    for (const struct mntent *mount; !found && (mount = getmntent(mounts));)
        found = reads_by_reference(mount->mnt_type) ||
                (!strncmp(mount->mnt_type, "fuse", strlen("fuse")) && !filesystem_fuse_pins());
    endmntent(mounts);
    return found;
}

struct job_terms terms_of(const struct settings *settings)
{
    const bool protects = tracker_named(settings->tracker)->protections;
    const bool gated = settings->mechanism != MECHANISM_KERNEL || protects ||
                       (!settings->scope.one_mapping && can_read_by_reference());
    const uint64_t share_mib = settings->limit_bytes / FIRST_SHARE_OF_LIMIT / MIB;
    return (struct job_terms){.mechanism = (uint8_t)settings->mechanism,
                              .protects = protects,
                              .gated = gated,
                              .first_mib =
                                  (uint8_t)CLAMP(gated ? share_mib : 1, 1, MOST_FIRST_MIB)};
}
