// Turns options into what a daemon needs.
#include "tools/job/prepare.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "channel.h"
#include "packet.h"
#include "pager/os/bounds.h"
#include "pager/os/file.h"
#include "pager/os/problem.h"
#include "tools/cli.h"
#include "tools/job/medium.h"
#include "tools/job/outputs.h"
#include "tools/job/support.h"
#include "tools/status/query.h"
#include "tools/status/text.h"

// What the wrapper, keeper, daemon and shell of an enclosing job need for themselves.
#define ENCLOSING_JOB_BYTES (4 * MIB)
// Nothing says how much a job will evict. A swap file that can hold neither its limit nor this much
// is too small to be of use.
#define USEFUL_SWAP_BYTES (256 * MIB)
#define STATISTICS_BYTES (8 * KIB)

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

bool job_choose_limit(struct job *job, char problem[WIRE_TEXT_BYTES])
{
    struct settings *const settings = &job->options.settings;
    const uint64_t least = settings_least_limit(settings);
    if (settings->limit_bytes == 0) {
        struct available available;
        if (!support_find_available(&available, problem))
            return false;
        const uint64_t share = available.bytes / 4 * 3;
        settings->limit_bytes = MAX(share - share % MIB, least);
        memcpy(job->setup.cgroup, available.cgroup, sizeof job->setup.cgroup);
    }
    const uint64_t enclosing = enclosing_limit();
    settings->limit_bytes = MIN(settings->limit_bytes, MAX(enclosing, least));
    return true;
}

// The pager's files are not the job's, so only the hard limit binds them.
static void raise_size_limit(struct rlimit *before)
{
    getrlimit(RLIMIT_FSIZE, before);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){before->rlim_max, before->rlim_max});
}

static bool fits(uint64_t bytes, const char *what, const char *other_fix, char *problem)
{
    if (bytes <= file_size_limit())
        return true;
    signal(SIGXFSZ, SIG_IGN); // The refusal may go to a file too.
    return refuse(problem, "ulimit -f allows files of %s, and %s needs %s; raise it%s",
                  size_format(file_size_limit()).text, what, size_format(bytes).text, other_fix);
}

// A shared daemon writes these files under a limit of its own.
static bool fit_size_limit(struct job_options *options, char *problem)
{
    const struct settings *const settings = &options->settings;
    if (options->socket_path)
        return true;
    if (options->record_max_bytes == RECORDER_DEFAULT_BYTES)
        options->record_max_bytes = MIN(RECORDER_DEFAULT_BYTES, file_size_limit());
    const uint64_t swap_bytes = *options->swap_server.endpoint.host ? 0
                                : settings->swap_max_bytes != SWAP_MAX_UNSET
                                    ? settings->swap_max_bytes
                                    : MIN(settings->limit_bytes, USEFUL_SWAP_BYTES);
    return fits(sizeof(struct channel), "the memory that the pager shares with a process", "",
                problem) &&
           fits(swap_bytes, "the swap file", ", or give a --swap-max that fits", problem) &&
           fits(options->record_path ? options->record_max_bytes : 0, "the recording",
                ", or lower --record-max", problem);
}

// The statistics may follow what a file already holds.
static bool fit_statistics(int fd, char *problem)
{
    struct stat file;
    if (fd < 0 || fstat(fd, &file) != 0 || !S_ISREG(file.st_mode))
        return true;
    const off_t start = fcntl(fd, F_GETFL) & O_APPEND ? file.st_size : lseek(fd, 0, SEEK_CUR);
    return fits((uint64_t)start + STATISTICS_BYTES, "the file of --stats", "", problem);
}

static void describe_command(char *const *words, char text[WIRE_TEXT_BYTES])
{
    for (size_t used = 0; *words && used < WIRE_TEXT_BYTES; words++)
        used +=
            (size_t)snprintf(text + used, WIRE_TEXT_BYTES - used, "%s%s", used ? " " : "", *words);
}

static void give_notices(const struct job *job)
{
    const struct job_options *const options = &job->options;
    if (job->setup.swap_fd >= 0 && support_is_in_memory(options->swap_dir))
        cli_say("%s is a tmpfs, so the swap file takes memory too; name a folder on a disk with "
                "--swap-dir",
                text_printable(options->swap_dir).text);
}

bool job_prepare(struct job *job, char problem[WIRE_TEXT_BYTES])
{
    struct job_options *const options = &job->options;
    job->stats_fd = -1;
    job->setup = (struct daemon_setup){.link_fd = -1,
                                       .swap_fd = -1,
                                       .record_fd = -1,
                                       .broker_fd = -1,
                                       .device_fd = -1,
                                       .finished_fd = -1,
                                       .owner = getuid()};
    raise_size_limit(&job->size_limit);
    if ((!options->settings.scope.frames_only && !job_choose_limit(job, problem)) ||
        !fit_size_limit(options, problem) ||
        !medium_choose(options, &job->setup.swap_fd, problem) ||
        !settings_check(&options->settings, problem) || !outputs_open(job, problem) ||
        !fit_statistics(job->stats_fd, problem))
        return false;
    job->setup.recording = (struct recorder_options){options->record_max_bytes, options->stacks};
    job->setup.settings = options->settings;
    job->setup.swap_server = options->swap_server;
    describe_command(options->command, job->setup.command);
    if (!options->settings.scope.one_mapping)
        give_notices(job);
    return true;
}
