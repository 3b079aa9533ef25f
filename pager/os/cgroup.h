// The cgroups that this process is in, where they are mounted at the usual place.
#ifndef UPAGER_OS_CGROUP_H
#define UPAGER_OS_CGROUP_H

#include <stdbool.h>

// Returns false to stop the walk, which then gives -ECANCELED.
typedef bool cgroup_visitor(void *context, const char *folder, bool version_1);

// Visits the process's cgroup and each above it, of version 2 and then of this controller in
// version 1. A folder need not exist. Returns 0 or a negative errno.
int cgroup_walk(const char *controller, cgroup_visitor *visit, void *context);

// How many processors' worth of time the process may use, by its cgroups' quotas. Or infinity.
double cgroup_processor_quota(void);

#endif
