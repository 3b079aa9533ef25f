// Finds which mechanisms work here, and chooses one.
#include "tools/job/mechanism.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "pager/broker/submission.h"
#include "pager/os/file.h"
#include "pager/os/problem.h"
#include "pager/os/uffd.h"
#include "pager/track/tracker.h"
#include "tools/job/shared.h"

#define NO_OBSTACLE ((struct obstacle){NULL, NULL})
#define NO_DESCRIPTORS ((struct obstacle){"there are no descriptors left", "raise ulimit -n"})

static struct obstacle try_userfaultfd(void)
{
    uint64_t offered = 0;
    const int result = uffd_try(true, 0, &offered);
    if (result == -EMFILE || result == -ENFILE)
        return NO_DESCRIPTORS;
    if (result == -EINVAL)
        return (struct obstacle){"this kernel has no user-mode userfaultfd",
                                 "use Linux 5.11 or later"};
    if (result < 0 && prctl(PR_GET_SECCOMP) > 0)
        return (struct obstacle){"a seccomp filter blocks userfaultfd",
                                 "start the container with a profile that allows it"};
    if (result < 0 && result != -ENOSYS)
        return (struct obstacle){"a security policy refuses userfaultfd",
                                 "allow it in SELinux or AppArmor"};
    if (!(offered & UFFD_FEATURE_PAGEFAULT_FLAG_WP))
        return (struct obstacle){"this kernel is built without userfaultfd or its write protection",
                                 "use one with CONFIG_USERFAULTFD"};
    return NO_OBSTACLE;
}

static struct obstacle try_kernel_faults(enum mechanism_use use)
{
    if (uffd_try(true, UFFD_FEATURE_MOVE, NULL) < 0)
        return (struct obstacle){"this kernel has no UFFDIO_MOVE", "use Linux 6.8 or later"};
    if (use != USE_JOB || uffd_try(false, UFFD_FEATURE_EVENT_FORK, NULL) == 0)
        return NO_OBSTACLE;
    if (geteuid() == 0)
        return (struct obstacle){"root lacks the privilege CAP_SYS_PTRACE here",
                                 "start the container with --cap-add SYS_PTRACE, or use sudo "
                                 "outside any user namespace"};
    return (struct obstacle){"this user lacks the privilege CAP_SYS_PTRACE",
                             "use sudo, or have an administrator start `upager daemon --limit "
                             "SIZE --group NAME` for a group of yours"};
}

static struct obstacle try_gate(void)
{
    if (prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_OFF, 0, 0, 0) == 0)
        return NO_OBSTACLE;
    return (struct obstacle){"there is no syscall user dispatch here",
                             "use Linux 5.11 or later, and a sandbox that allows the prctl"};
}

// The memory file reaches a page whatever its protection, unless the kernel is told otherwise.
static struct obstacle try_memory_file(bool write)
{
    int fd = open("/proc/self/mem", (write ? O_RDWR : O_RDONLY) | O_CLOEXEC);
    if (fd < 0 && (errno == EMFILE || errno == ENFILE))
        return NO_DESCRIPTORS;
    void *const page =
        mmap(NULL, PAGE_BYTES, write ? PROT_NONE : PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    char byte = 0;
    const bool works = page != MAP_FAILED && kernel_call(write ? SYS_pwrite64 : SYS_pread64, fd,
                                                         &byte, sizeof byte, page) > 0;
    if (page != MAP_FAILED)
        munmap(page, PAGE_BYTES);
    file_close(&fd);
    if (works)
        return NO_OBSTACLE;
    return (struct obstacle){"a process cannot reach its own memory through /proc/self/mem",
                             "mount /proc writable, and boot with proc_mem.force_override=always"};
}

struct obstacle mechanism_obstacle(enum mechanism mechanism, enum mechanism_use use)
{
    struct obstacle obstacle = mechanism == MECHANISM_PROTECT ? NO_OBSTACLE : try_userfaultfd();
    if (obstacle.cause)
        return obstacle;
    if (mechanism == MECHANISM_KERNEL)
        return try_kernel_faults(use);
    obstacle = try_memory_file(mechanism == MECHANISM_PROTECT);
    return obstacle.cause || use == USE_REGION ? obstacle : try_gate();
}

// The default shared daemon is asked only for what it adds, which is privilege. If it will not
// serve this user, the next mechanism is tried.
static struct obstacle try_with_default_daemon(struct job_options *options, int *shared_fd)
{
    const struct obstacle obstacle = mechanism_obstacle(MECHANISM_KERNEL, USE_JOB);
    char problem[WIRE_TEXT_BYTES];
    if (!obstacle.cause || mechanism_obstacle(MECHANISM_KERNEL, USE_SHARED_JOB).cause ||
        !shared_connect(SHARED_SOCKET, shared_fd, problem))
        return obstacle;
    options->socket_path = SHARED_SOCKET;
    return NO_OBSTACLE;
}

static struct obstacle try(struct job_options *options, enum mechanism mechanism, int *shared_fd)
{
    if (options->settings.scope.one_mapping)
        return mechanism_obstacle(mechanism, USE_REGION);
    if (options->socket_path)
        return mechanism_obstacle(mechanism, USE_SHARED_JOB);
    return mechanism == MECHANISM_KERNEL ? try_with_default_daemon(options, shared_fd)
                                         : mechanism_obstacle(mechanism, USE_JOB);
}

static bool settle(struct job_options *options, int *shared_fd, char *problem)
{
    struct settings *const settings = &options->settings;
    char *const reason = settings->mechanism_reason;
    if (settings->mechanism != MECHANISM_AUTO) {
        const struct obstacle obstacle = try(options, settings->mechanism, shared_fd);
        snprintf(reason, sizeof settings->mechanism_reason, "it was asked for");
        return !obstacle.cause ||
               refuse(problem,
                      "--mechanism %s cannot work, because %s; leave the option out, or %s",
                      mechanism_name(settings->mechanism), obstacle.cause, obstacle.fix);
    }
    struct obstacle obstacle = {"it is the first choice, and works here", NULL};
    for (settings->mechanism = MECHANISM_KERNEL; settings->mechanism <= MECHANISM_PROTECT;
         settings->mechanism++) {
        snprintf(reason, sizeof settings->mechanism_reason, "%s", obstacle.cause);
        obstacle = try(options, settings->mechanism, shared_fd);
        if (!obstacle.cause)
            return true;
    }
    return refuse(problem, "no mechanism can work, because %s; %s, or see `upager doctor`",
                  obstacle.cause, obstacle.fix);
}

bool mechanism_choose(struct job_options *options, int *shared_fd, char problem[WIRE_TEXT_BYTES])
{
    *shared_fd = -1;
    if (options->socket_path && !shared_connect(options->socket_path, shared_fd, problem))
        return false;
    if (!settle(options, shared_fd, problem))
        return false;
    char *const name = options->settings.tracker;
    const struct tracker *const tracker = tracker_for(name, options->settings.mechanism);
    if (tracker)
        snprintf(name, sizeof options->settings.tracker, "%s", tracker->name);
    return true;
}

enum mechanism mechanism_of_regions(void)
{
    struct job_options options;
    char problem[WIRE_TEXT_BYTES];
    int shared_fd;
    if (!options_init(&options, false, problem))
        return MECHANISM_AUTO;
    options.settings.scope.one_mapping = true;
    return settle(&options, &shared_fd, problem) ? options.settings.mechanism : MECHANISM_AUTO;
}
