// Turns options into what a daemon needs, and a daemon's last status into what the user asked for.
#include "tools/job/prepare.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "packet.h"
#include "pager/os/bounds.h"
#include "pager/os/file.h"
#include "pager/os/problem.h"
#include "pager/track/tracker.h"
#include "tools/cli.h"
#include "tools/job/support.h"
#include "tools/status/query.h"
#include "tools/status/status.h"
#include "tools/status/text.h"

// What the wrapper, keeper, daemon and shell of an enclosing job need for themselves.
#define ENCLOSING_JOB_BYTES (4 * MIB)

// A job inside a job has a daemon of its own, so the outer limit holds only if the inner one fits.
static uint64_t enclosing_limit(void)
{
    const char *const job = getenv(WIRE_JOB_VARIABLE);
    char name[WIRE_NAME_BYTES];
    snprintf(name, sizeof name, "%.*s", job ? (int)strcspn(job, ",") : 0, job ? job : "");
    int fd = *name ? packet_connect(name, SOCK_NONBLOCK) : -1;
    struct answer answer;
    const bool known =
        fd >= 0 && query_send(fd, WIRE_STATUS, 0) == 0 &&
        query_receive(fd, WIRE_STATUS, query_now_ms() + QUERY_PATIENCE_MS, &answer) == 0 &&
        answer.value >= 0;
    file_close(&fd);
    return known ? EXCESS(answer.status.stats.limit_bytes, ENCLOSING_JOB_BYTES) : UINT64_MAX;
}

static void choose_limit(struct settings *settings)
{
    const uint64_t least = settings_least_limit(settings);
    if (settings->limit_bytes == 0) {
        const uint64_t share = support_available_bytes() / 4 * 3;
        settings->limit_bytes = MAX(share - share % MIB, least);
    }
    const uint64_t enclosing = enclosing_limit();
    settings->limit_bytes = MIN(settings->limit_bytes, MAX(enclosing, least));
}

static bool open_swap(struct job *job, char *problem)
{
    struct job_options *const options = &job->options;
    if (!options->swap_dir)
        options->swap_dir = support_default_swap_dir();
    const int fd = job->setup.swap_fd = file_open_unnamed(options->swap_dir);
    if (fd < 0)
        return refuse(problem,
                      "cannot make a swap file in %s: %s; name a folder that you can "
                      "write to with --swap-dir",
                      text_printable(options->swap_dir).text, strerror(-fd));
    if (options->settings.swap_max_bytes != 0)
        return true;
    struct statvfs system = {0};
    fstatvfs(fd, &system);
    // Some file systems give no size at all.
    const uint64_t free_bytes = system.f_blocks ? system.f_bavail * system.f_frsize : 1024 * GIB;
    options->settings.swap_max_bytes = free_bytes - MIN(free_bytes / 10, GIB);
    if (options->settings.swap_max_bytes < MOST_PAGE_BYTES)
        return refuse(problem,
                      "%s has no space for a swap file; free some, or choose another "
                      "--swap-dir",
                      text_printable(options->swap_dir).text);
    return true;
}

static bool is_dash(const char *path)
{
    return path && !strcmp(path, "-");
}

// What the file holds stays until there is something to put in its place.
static bool open_output(const char *path, const char *flag, int *fd, char *problem)
{
    if (is_dash(path))
        *fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    else
        *fd = path ? open(path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY, 0666) : -1;
    return !path || *fd >= 0 ||
           refuse(problem, "%s: cannot write %s: %s; choose another path", flag,
                  text_printable(path).text, strerror(errno));
}

static bool is_same_file(int a, int b)
{
    struct stat first;
    struct stat second;
    return fstat(a, &first) == 0 && fstat(b, &second) == 0 && S_ISREG(first.st_mode) &&
           first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

static bool open_outputs(struct job *job, char *problem)
{
    const struct job_options *const options = &job->options;
    int *const record_fd = &job->setup.record_fd;
    if (options->stacks && !options->record_path)
        return refuse(problem, "--stacks go into a recording; add --record FILE");
    if (is_dash(options->record_path))
        return refuse(problem, "--record: standard output is the command's; name a file");
    if (!open_output(options->stats_path, "--stats", &job->stats_fd, problem) ||
        !open_output(options->record_path, "--record", record_fd, problem))
        return false;
    if (is_same_file(job->stats_fd, *record_fd))
        return refuse(problem, "--stats and --record name the same file; give each its own");
    // As with /dev/stdout, the file may be one that the command writes to as well.
    for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++) {
        if (is_same_file(*record_fd, fd))
            return refuse(problem, "--record names the command's own output; give each its own");
        if (is_same_file(job->stats_fd, fd))
            dup3(fd, job->stats_fd, O_CLOEXEC);
    }
    if (*record_fd >= 0)
        kernel_call(SYS_ftruncate, *record_fd, 0);
    return true;
}

static void describe_command(char *const *words, char text[WIRE_TEXT_BYTES])
{
    for (size_t used = 0; *words && used < WIRE_TEXT_BYTES; words++)
        used +=
            (size_t)snprintf(text + used, WIRE_TEXT_BYTES - used, "%s%s", used ? " " : "", *words);
}

static void give_notices(const struct job_options *options)
{
    if (support_is_in_memory(options->swap_dir))
        cli_say("%s is a tmpfs, so the swap file takes memory too; name a folder on a disk with "
                "--swap-dir",
                text_printable(options->swap_dir).text);
    if (tracker_named(options->settings.tracker)->protections)
        cli_say(
            "the mprotect tracker covers libc's common calls; a direct system call, io_uring or "
            "an uncommon call on the heap can fail with EFAULT. --track auto has no such gap");
}

bool job_prepare(struct job *job, char problem[WIRE_TEXT_BYTES])
{
    struct job_options *const options = &job->options;
    job->stats_fd = -1;
    job->setup = (struct daemon_setup){.recording = {options->record_max_bytes, options->stacks},
                                       .link_fd = -1,
                                       .swap_fd = -1,
                                       .record_fd = -1,
                                       .broker_fd = -1,
                                       .device_fd = -1,
                                       .finished_fd = -1,
                                       .owner = getuid()};
    if (!options->settings.region)
        choose_limit(&options->settings);
    if (!open_swap(job, problem) || !settings_check(&options->settings, problem) ||
        !open_outputs(job, problem))
        return false;
    job->setup.settings = options->settings;
    describe_command(options->command, job->setup.command);
    if (!options->settings.region)
        give_notices(options);
    return true;
}

bool job_report(const struct job *job, const struct wire_status *status)
{
    if (!job->options.quiet)
        status_print_summary(status, job->options.record_path);
    if (job->stats_fd < 0)
        return true;
    if (!(fcntl(job->stats_fd, F_GETFL) & O_APPEND) && lseek(job->stats_fd, 0, SEEK_CUR) == 0)
        kernel_call(SYS_ftruncate, job->stats_fd, 0);
    FILE *const stream = fdopen(job->stats_fd, "w");
    int result = stream ? status_write_json(stream, status) : -errno;
    if (stream && fclose(stream) != 0 && result == 0)
        result = -errno;
    if (result < 0)
        cli_say("cannot write the statistics to %s: %s",
                text_printable(job->options.stats_path).text, strerror(-result));
    return result == 0;
}
