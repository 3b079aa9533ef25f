// What this machine lets a job do.
#include "tools/job/support.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/statfs.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "pager/os/bounds.h"
#include "pager/os/problem.h"
#include "pager/os/proc.h"
#include "pager/os/size.h"
#include "pager/os/uffd.h"

static int try_handshake(bool user_mode_only, uint64_t features, uint64_t *offered)
{
    const int fd = uffd_create(user_mode_only);
    if (fd < 0)
        return fd;
    const int result = uffd_handshake(fd, features, offered);
    close(fd);
    return result;
}

bool support_check_kernel(char problem[WIRE_TEXT_BYTES])
{
    uint64_t offered = 0;
    const int result = try_handshake(true, 0, &offered);
    const uint64_t needed = UFFD_FEATURE_MOVE | UFFD_FEATURE_PAGEFAULT_FLAG_WP;
    if (result == 0 && (offered & needed) == needed)
        return true;
    struct utsname system;
    uname(&system);
    char *rest;
    const long major = strtol(system.release, &rest, 10);
    if (major * 1000 + strtol(rest + 1, NULL, 10) < 6008)
        return refuse(problem,
                      "this kernel is %s, and upager needs Linux 6.8 or later, which "
                      "can take a page from a program safely; on Debian 12, install "
                      "linux-image-amd64 from bookworm-backports and reboot",
                      system.release);
    if (result == -EMFILE || result == -ENFILE)
        return refuse(problem, "there are no descriptors left; raise ulimit -n");
    if (result < 0 && prctl(PR_GET_SECCOMP) > 0)
        return refuse(problem,
                      "a seccomp filter blocks userfaultfd, as a container's does by "
                      "default; start it with --cap-add SYS_PTRACE and a profile that allows "
                      "userfaultfd, or with --security-opt seccomp=unconfined");
    if (result < 0 && result != -ENOSYS)
        return refuse(problem,
                      "userfaultfd is refused (%s); allow it in this machine's SELinux "
                      "or AppArmor policy",
                      strerror(-result));
    return refuse(problem,
                  "this kernel, %s, is built without userfaultfd or its write "
                  "protection; use one with CONFIG_USERFAULTFD",
                  system.release);
}

bool support_check_privilege(char problem[WIRE_TEXT_BYTES])
{
    if (try_handshake(false, UFFD_FEATURE_EVENT_FORK, NULL) == 0)
        return true;
    if (geteuid() == 0)
        return refuse(problem,
                      "paging a whole program needs the privilege CAP_SYS_PTRACE, which "
                      "root lacks here; start the container with --cap-add SYS_PTRACE, or use "
                      "sudo outside any user namespace");
    return refuse(problem,
                  "paging a whole program needs the privilege CAP_SYS_PTRACE; use "
                  "`sudo upager run ...`, or have an administrator start `upager daemon --limit "
                  "SIZE --group NAME` for a group of yours");
}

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
    const char *line_key; // In /proc/self/cgroup.
    const char *root;
    const char *limit;
    const char *usage;
    const char *cache_key; // Page cache that would give way.
};

static uint64_t read_number(const char *folder, const char *name, const char *key)
{
    char path[2 * PATH_MAX];
    char text[8192];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return proc_read_text(AT_FDCWD, path, text, sizeof text) == 0 ? proc_number_after(text, key)
                                                                  : 0;
}

static uint64_t cgroup_headroom(const char *membership, const struct cgroup_files *files)
{
    const char *const line = strstr(membership, files->line_key);
    const char *const own = line ? line + strlen(files->line_key) : "";
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%s%.*s", files->root, (int)strcspn(own, "\n"), own);
    uint64_t headroom = UINT64_MAX;
    for (; line && strlen(folder) >= strlen(files->root); *strrchr(folder, '/') = '\0') {
        const uint64_t limit = read_number(folder, files->limit, ""); // 0 for "max".
        const uint64_t usage = read_number(folder, files->usage, "");
        const uint64_t cache = read_number(folder, "memory.stat", files->cache_key);
        if (limit > 0)
            headroom = MIN(headroom, EXCESS(limit, EXCESS(usage, cache)));
    }
    return headroom;
}

uint64_t support_available_bytes(void)
{
    static const struct cgroup_files versions[] = {
        {"0::", "/sys/fs/cgroup", "memory.max", "memory.current", "\ninactive_file "},
        {":memory:", "/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes",
         "\ntotal_inactive_file "},
    };
    uint64_t bytes = read_number("/proc", "meminfo", "\nMemAvailable:") * KIB;
    char membership[8192] = "";
    proc_read_text(AT_FDCWD, "/proc/self/cgroup", membership, sizeof membership);
    for (size_t i = 0; i < LENGTH_OF(versions); i++) {
        const uint64_t headroom = cgroup_headroom(membership, &versions[i]);
        bytes = MIN(bytes, headroom);
    }
    return bytes;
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
