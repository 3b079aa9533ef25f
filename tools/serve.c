// `upager serve region BYTES|exact BYTES|preload [OPTIONS]`: the private daemon that libupager, or
// a shim with no wrapper, starts for its process. Standard input is the link to that process.
// `upager serve shared` is a shared daemon's worker; see pager/broker/worker.h.
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "pager/broker/submission.h"
#include "pager/broker/worker.h"
#include "pager/os/problem.h"
#include "tools/cli.h"
#include "tools/job/launch.h"
#include "tools/job/login.h"
#include "tools/job/mechanism.h"
#include "tools/job/outputs.h"
#include "tools/job/shared.h"
#include "tools/job/support.h"

static int decline(int link_fd, int error, const char *problem)
{
    submission_refuse(link_fd, -error, problem);
    return EXIT_PAGER_FAILED;
}

static void report(void *job, const struct wire_status *status)
{
    outputs_finish(job, status);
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
    settings->scope = (struct scope){region, region, region, .exact = !strcmp(mode, "exact")};
    if (settings->scope.exact)
        settings->compression = COMPRESS_NONE;
    if (!options_read(options, words, problem) || !login_complete(options, !region, problem))
        return false;
    if (settings->scope.exact)
        settings->cleaner = settings->prefetch = false;
    if (region && options->socket_path)
        return refuse(problem, "a region needs no shared daemon; leave out --socket");
    if (region && (options->command[0] || settings->limit_bytes != region_bytes))
        return refuse(problem, "a region takes options only, and its limit is its frames");
    return true;
}

static _Noreturn void run_daemon(struct job *job)
{
    if (job->setup.mode != DAEMON_UNDER_KEEPER) {
        job->setup.finished = report;
        job->setup.context = job;
    }
    daemon_run(&job->setup);
}

static int work_for_broker(int link_fd, const char *socket_path, const char *swap_max)
{
    struct job job = {.options = {.quiet = true, .stats_path = "their file"},
                      .setup.link_fd = link_fd};
    char problem[WIRE_TEXT_BYTES];
    snprintf(job.setup.shared_socket, sizeof job.setup.shared_socket, "%s", socket_path);
    if (!worker_prepare(&job.setup, strtoull(swap_max, NULL, 10), problem))
        return decline(link_fd, EINVAL, problem);
    job.stats_fd = job.setup.finished_fd;
    run_daemon(&job);
}

// The shim hears the worker's answer as if it were this process's.
static int relay_to_broker(int link_fd, int shared_fd, const struct job *job)
{
    char text[WIRE_TEXT_BYTES];
    struct packet packet = {.payload = text, .payload_bytes = sizeof text};
    shared_submit(shared_fd, job, 0);
    // A worker first puts several questions to a swap server, each with a time-out of its own.
    const bool inspects = *job->setup.swap_server.endpoint.host;
    if ((inspects ? packet_receive : submission_receive)(shared_fd, &packet) < 0)
        return decline(link_fd, EIO, "the shared daemon does not answer; ask its administrator");
    packet_send(link_fd, &packet);
    return 0;
}

int command_serve(int argc, char **argv)
{
    struct stat input;
    if (argc < 2 || fstat(STDIN_FILENO, &input) != 0 || !S_ISSOCK(input.st_mode))
        return cli_fail(
            "`serve` is for libupager and the shim; use `upager run` or `upager daemon`");
    launch_occupy_standard_descriptors();
    const int link_fd = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (argc == 4 && !strcmp(argv[1], WORKER_MODE))
        return work_for_broker(link_fd, argv[2], argv[3]);
    struct job job;
    int shared_fd = -1;
    char problem[WIRE_TEXT_BYTES];
    if (!read_options(&job.options, argv[1], argv + 2, problem))
        return decline(link_fd, EINVAL, problem);
    const bool region = job.options.settings.scope.one_mapping;
    if (!support_check_proc(problem) || !mechanism_choose(&job.options, &shared_fd, problem))
        return decline(link_fd, ENOSYS, problem);
    if (!job_prepare(&job, problem))
        return decline(link_fd, EINVAL, problem);
    if (shared_fd >= 0)
        return relay_to_broker(link_fd, shared_fd, &job);

    job.setup.mode = region ? DAEMON_REGION : DAEMON_PRELOADED;
    job.setup.link_fd = link_fd;
    job.setup.job_pid = job.setup.root_pid = getppid();
    job.setup.finished_fd = job.stats_fd;
    // The daemon is orphaned, so that the program's wait calls never meet it.
    const pid_t daemon = fork();
    if (daemon == 0)
        run_daemon(&job);
    if (daemon < 0 && !refuse(problem, "the pager cannot start; check ulimit -u"))
        return decline(link_fd, EAGAIN, problem);
    return 0;
}
