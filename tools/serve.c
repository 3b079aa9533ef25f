// `upager serve region BYTES|exact BYTES|preload [OPTIONS]`: the private daemon that libupager, or
// a shim with no wrapper, starts for its process. Standard input is the link to that process.
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "packet.h"
#include "pager/os/problem.h"
#include "tools/cli.h"
#include "tools/job/launch.h"
#include "tools/job/support.h"

static int decline(int link_fd, int error, char *problem)
{
    struct packet packet = {.message = {.kind = WIRE_FAILURE, .value = -error},
                            .payload = problem,
                            .payload_bytes = strlen(problem)};
    packet_send(link_fd, &packet);
    return EXIT_PAGER_FAILED;
}

static void report(void *job, const struct wire_status *status)
{
    job_report(job, status);
}

static bool read_options(struct job_options *options, const char *mode, char **words, char *problem)
{
    struct settings *const settings = &options->settings;
    const bool region = strcmp(mode, "preload") != 0;
    if (!options_init(options, !region, problem))
        return false;
    // A program that is merely preloaded has no wrapper to sum up for it.
    options->quiet = true;
    if (region) // A region's limit may be two pages, which the option would refuse.
        settings->limit_bytes = strtoull(*words ? *words++ : "0", NULL, 10);
    const uint64_t region_bytes = settings->limit_bytes;
    settings->region = region;
    settings->exact = !strcmp(mode, "exact");
    if (settings->exact)
        settings->compression = COMPRESS_NONE;
    if (!options_read(options, words, problem))
        return false;
    if (settings->exact)
        settings->cleaner = settings->prefetch = false;
    if (region && options->socket_path)
        return refuse(problem, "a region needs no shared daemon; leave out --socket");
    if (region && (options->command[0] || settings->limit_bytes != region_bytes))
        return refuse(problem, "a region takes options only, and its limit is its frames");
    return true;
}

int command_serve(int argc, char **argv)
{
    struct stat input;
    if (argc < 2 || fstat(STDIN_FILENO, &input) != 0 || !S_ISSOCK(input.st_mode))
        return cli_fail(
            "`serve` is for libupager and the shim; use `upager run` or `upager daemon`");
    launch_occupy_standard_descriptors();
    const int link_fd = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    struct job job;
    char problem[WIRE_TEXT_BYTES];
    if (!read_options(&job.options, argv[1], argv + 2, problem))
        return decline(link_fd, EINVAL, problem);
    const bool region = job.options.settings.region;
    if (!support_check_kernel(problem) || !support_check_proc(problem))
        return decline(link_fd, ENOSYS, problem);
    if (!region && !support_check_privilege(problem))
        return decline(link_fd, EPERM, problem);
    if (!job_prepare(&job, problem))
        return decline(link_fd, EINVAL, problem);

    job.setup.mode = region ? DAEMON_REGION : DAEMON_PRELOADED;
    job.setup.link_fd = link_fd;
    job.setup.job_pid = job.setup.root_pid = getppid();
    job.setup.finished = report;
    job.setup.context = &job;
    job.setup.finished_fd = job.stats_fd;
    // The daemon is orphaned, so that the program's wait calls never meet it.
    const pid_t daemon = fork();
    if (daemon == 0)
        daemon_run(&job.setup);
    if (daemon < 0 && !refuse(problem, "the pager cannot start; check ulimit -u"))
        return decline(link_fd, EAGAIN, problem);
    return 0;
}
