// Walks up the hierarchies that /proc/self/cgroup names.
#include "pager/os/cgroup.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pager/os/file.h"
#include "pager/os/proc.h"

#define MOUNT "/sys/fs/cgroup"

static bool lists(char *controllers, const char *controller)
{
    for (const char *name; (name = strsep(&controllers, ","));)
        if (strcmp(name, controller) == 0)
            return true;
    return false;
}

static int walk_up(const char *controller, const char *own, cgroup_visitor *visit, void *context)
{
    const bool version_1 = *controller;
    char *folder;
    if (asprintf(&folder, MOUNT "%s%s%s", version_1 ? "/" : "", controller, own) < 0)
        return -ENOMEM;
    const size_t top = strlen(folder) - strlen(own);
    bool going = true;
    for (; going && strlen(folder) >= top; *strrchr(folder, '/') = '\0')
        going = visit(context, folder, version_1);
    free(folder);
    return going ? 0 : -ECANCELED;
}

// The line of version 2 lists no controller, so "" stands for it.
static int walk_hierarchy(const char *controller, cgroup_visitor *visit, void *context)
{
    char *membership;
    int result = proc_read_all(AT_FDCWD, "/proc/self/cgroup", &membership);
    const char *own = NULL;
    for (char *rest = membership, *line; !own && (line = strsep(&rest, "\n"));) {
        strsep(&line, ":");
        if (lists(strsep(&line, ":"), controller))
            own = line;
    }
    if (own)
        result = walk_up(controller, own, visit, context);
    free(membership);
    return result == -ENOENT ? 0 : result; // A kernel without cgroups has no such file.
}

int cgroup_walk(const char *controller, cgroup_visitor *visit, void *context)
{
    const int result = walk_hierarchy("", visit, context);
    return result < 0 ? result : walk_hierarchy(controller, visit, context);
}

// Where there is no quota, version 2 says "max", and version 1 says -1.
static bool lower_to_quota(void *context, const char *folder, bool version_1)
{
    double *const processors = context;
    int directory = proc_open_file(AT_FDCWD, folder, O_PATH | O_DIRECTORY);
    uint64_t quota_us = 0;
    uint64_t period_us = 0;
    proc_read_number(directory, version_1 ? "cpu.cfs_quota_us" : "cpu.max", "", &quota_us);
    proc_read_number(directory, version_1 ? "cpu.cfs_period_us" : "cpu.max", version_1 ? "" : " ",
                     &period_us);
    file_close(&directory);
    if (quota_us > 0 && quota_us <= INT64_MAX && period_us > 0)
        *processors = fmin(*processors, (double)quota_us / (double)period_us);
    return true;
}

double cgroup_processor_quota(void)
{
    double processors = INFINITY;
    cgroup_walk("cpu", lower_to_quota, &processors); // What cannot be read sets no known bound.
    return processors;
}
