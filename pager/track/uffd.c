// M from userfaultfd's write-protect faults. Each one waits for the daemon, so M is exact.
#include "pager/track/tracker.h"

const struct tracker uffd_tracker = {
    .name = "uffd",
    .summary = "R from soft faults, M from userfaultfd write faults",
    .write_protects = true,
};
