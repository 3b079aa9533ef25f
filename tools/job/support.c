// What this machine lets a job do.
#include "tools/job/support.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "pager/os/bounds.h"
#include "pager/os/cgroup.h"
#include "pager/os/problem.h"
#include "pager/os/proc.h"
#include "pager/os/size.h"

bool support_check_proc(char problem[WIRE_TEXT_BYTES])
{
    char own[32] = "";
    if (readlink("/proc/self", own, sizeof own - 1) < 0 || strtol(own, NULL, 10) != getpid())
        return refuse(problem, "/proc does not show this pid namespace; mount it, as `unshare "
                               "--mount-proc` does");
    if (access("/proc/thread-self/children", R_OK) != 0)
        return refuse(problem, "this kernel does not list a process's children; use one with "
                               "CONFIG_PROC_CHILDREN");
    return true;
}

struct cgroup_files {
    const char *limit;
    const char *usage;
    const char *cache_key; // Page cache that would give way.
};

struct search {
    struct available *available;
    char *problem;
};

static bool refuse_to_guess(char *problem, const char *folder, const char *name, int error)
{
    return refuse(problem,
                  "cannot tell how much memory is available, because of %.200s/%s (%s); give "
                  "--limit",
                  folder, name, error == -ENODATA ? "a field is missing" : strerror(-error));
}

static int read_number(const char *folder, const char *name, const char *key, uint64_t *value)
{
    char *path;
    if (asprintf(&path, "%s/%s", folder, name) < 0)
        return -ENOMEM;
    const int result = proc_read_number(AT_FDCWD, path, key, value);
    free(path);
    return result;
}

// Lowers what is available to what one cgroup has left.
static bool fit_in_cgroup(void *context, const char *folder, bool version_1)
{
    static const struct cgroup_files versions[] = {
        {"memory.max", "memory.current", "\ninactive_file "},
        {"memory.limit_in_bytes", "memory.usage_in_bytes", "\ntotal_inactive_file "},
    };
    const struct cgroup_files *const files = &versions[version_1];
    struct available *const available = ((struct search *)context)->available;
    char *const problem = ((struct search *)context)->problem;
    uint64_t limit;
    int result = read_number(folder, files->limit, "", &limit);
    // A cgroup that is not mounted here, is closed to this user, has no memory controller, or says
    // "max", sets no limit that can be known.
    if (result == -ENOENT || result == -EACCES || result == -ENODATA)
        return true;
    if (result < 0)
        return refuse_to_guess(problem, folder, files->limit, result);
    uint64_t usage;
    if ((result = read_number(folder, files->usage, "", &usage)) < 0)
        return refuse_to_guess(problem, folder, files->usage, result);
    uint64_t cache;
    if ((result = read_number(folder, "memory.stat", files->cache_key, &cache)) < 0)
        return refuse_to_guess(problem, folder, "memory.stat", result);
    const uint64_t headroom = EXCESS(limit, EXCESS(usage, cache));
    if (headroom < available->bytes) {
        available->bytes = headroom;
        snprintf(available->cgroup, sizeof available->cgroup, "%s", folder);
    }
    return true;
}

bool support_find_available(struct available *available, char problem[WIRE_TEXT_BYTES])
{
    *available->cgroup = '\0';
    int result = read_number("/proc", "meminfo", "\nMemAvailable:", &available->bytes);
    if (result < 0)
        return refuse_to_guess(problem, "/proc", "meminfo", result);
    available->bytes *= KIB;
    result = cgroup_walk("memory", fit_in_cgroup, &(struct search){available, problem});
    if (result < 0 && result != -ECANCELED)
        return refuse_to_guess(problem, "/proc/self", "cgroup", result);
    return result == 0;
}

bool support_is_in_memory(const char *directory)
{
    struct statfs system;
    return statfs(directory, &system) == 0 &&
           (system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC);
}

const char *support_default_swap_dir(void)
{
    const char *const temporary = getenv("TMPDIR");
    const bool usable =
        temporary && access(temporary, W_OK) == 0 && !support_is_in_memory(temporary);
    return usable ? temporary : "/var/tmp";
}
