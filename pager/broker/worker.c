// The start of a worker. It reads nothing from the client until it has become the client's user.
#include "pager/broker/worker.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "pager/broker/submission.h"
#include "pager/os/bounds.h"
#include "pager/os/file.h"
#include "pager/os/identity.h"
#include "pager/os/problem.h"
#include "pager/os/proc.h"
#include "pager/track/tracker.h"

#define MALFORMED "the job's description is malformed; use one version of upager throughout"

static bool shares_namespace(int directory, const char *name)
{
    int self = proc_open(getpid());
    struct stat ours;
    struct stat theirs;
    const bool same = fstatat(self, name, &ours, 0) == 0 &&
                      fstatat(directory, name, &theirs, 0) == 0 && file_is_same(&ours, &theirs);
    file_close(&self);
    return same;
}

// Process ids must mean the same on both sides, and the job's abstract socket must be in reach.
static bool is_nearby(pid_t pid)
{
    int directory = proc_open(pid);
    const bool nearby =
        shares_namespace(directory, "ns/pid") && shares_namespace(directory, "ns/net");
    file_close(&directory);
    return nearby;
}

static bool become_client(struct daemon_setup *setup, char *problem)
{
    // Some probes read files of this process in /proc, which are about to be closed to it.
    for (size_t i = 0; tracker_at(i); i++)
        tracker_obstacle(tracker_at(i), MECHANISM_KERNEL);
    setup->device_fd = open(USERFAULTFD_DEVICE, O_RDWR | O_CLOEXEC);
    struct identity client;
    int result = identity_of_peer(setup->link_fd, &client);
    if (result == 0)
        result = identity_assume(&client);
    setup->owner = client.credentials.uid;
    setup->job_pid = client.credentials.pid;
    identity_destroy(&client);
    if (result < 0)
        return refuse(problem,
                      "the shared daemon cannot act as you: %s; it needs CAP_SETUID and CAP_SETGID",
                      strerror(-result));
    return is_nearby(setup->job_pid) ||
           refuse(problem, "the shared daemon is in another pid or network namespace; start one "
                           "in this container, or use sudo");
}

static bool take_files(const struct packet *packet, uint32_t present, int files[FILE_COUNT])
{
    size_t taken = 0;
    for (unsigned i = 0; i < FILE_COUNT; i++)
        files[i] = present >> i & 1 && taken++ < packet->descriptor_count
                       ? packet->descriptors[taken - 1]
                       : -1;
    return taken == packet->descriptor_count;
}

// A job has a swap file unless it has a server, or keeps its pages in memory.
static bool has_sound_medium(const struct submission *submission, int swap_fd)
{
    if (!redis_address_is_sound(&submission->swap_server))
        return false;
    if (*submission->swap_server.endpoint.host || submission->settings.swap_max_bytes == 0)
        return swap_fd < 0;
    struct stat swap;
    return fstat(swap_fd, &swap) == 0 && S_ISREG(swap.st_mode) &&
           (fcntl(swap_fd, F_GETFL) & (O_ACCMODE | O_APPEND)) == O_RDWR;
}

static pid_t parent_of(pid_t pid)
{
    int directory = proc_open(pid);
    struct proc_status status = {0};
    proc_read_status(directory, &status);
    file_close(&directory);
    return status.parent;
}

static bool find_root(struct daemon_setup *setup, pid_t keeper_pid)
{
    const pid_t client = setup->job_pid;
    setup->mode = keeper_pid ? DAEMON_UNDER_KEEPER : DAEMON_PRELOADED;
    setup->root_pid = keeper_pid ? keeper_pid : parent_of(client);
    setup->job_pid = keeper_pid ? client : setup->root_pid;
    return setup->root_pid > 0 && (!keeper_pid || parent_of(keeper_pid) == client) &&
           kill(setup->root_pid, 0) == 0;
}

static void take_settings(struct daemon_setup *setup, const struct submission *submission,
                          uint64_t swap_max_bytes)
{
    struct settings *const settings = &setup->settings;
    *settings = submission->settings;
    settings->scope = (struct scope){0};
    settings->swap_max_bytes = MIN(settings->swap_max_bytes, swap_max_bytes);
    setup->swap_server = submission->swap_server;
    setup->recording = (struct recorder_options){
        MAX(submission->record_max_bytes, RECORDER_LEAST_BYTES), submission->stacks != 0};
    memcpy(setup->command, submission->command, sizeof setup->command - 1);
}

static bool read_submission(struct daemon_setup *setup, uint64_t swap_max_bytes, char *problem)
{
    struct submission submission;
    struct packet packet = {.payload = &submission, .payload_bytes = sizeof submission};
    int files[FILE_COUNT];
    const int result = submission_receive(setup->link_fd, &packet);
    if (result == -ETIMEDOUT)
        return refuse(problem, "the shared daemon waits %d s for a job's description; try again",
                      SUBMISSION_PATIENCE_S);
    if (result < 0 || packet.message.kind != WIRE_SUBMIT ||
        packet.payload_bytes != sizeof submission ||
        !take_files(&packet, submission.files, files) ||
        !has_sound_medium(&submission, files[FILE_SWAP]))
        return refuse(problem, MALFORMED);
    if (!find_root(setup, submission.keeper_pid))
        return refuse(problem, "the job's first process is not yours; submit it with `upager run`");
    take_settings(setup, &submission, swap_max_bytes);
    setup->swap_fd = files[FILE_SWAP];
    setup->record_fd = files[FILE_RECORDING];
    setup->finished_fd = files[FILE_STATISTICS];
    if (files[FILE_MESSAGES] >= 0)
        dup2(files[FILE_MESSAGES], STDERR_FILENO);
    else if (setup->mode == DAEMON_PRELOADED) // The job's words must not reach the broker's log.
        file_silence(STDERR_FILENO);
    return settings_check(&setup->settings, problem);
}

static bool ask_for_share(struct daemon_setup *setup, char *problem)
{
    // A job with nowhere to put its pages would not survive a smaller share.
    const struct settings *const settings = &setup->settings;
    const uint64_t floor_bytes =
        settings->swap_max_bytes == 0 ? settings->limit_bytes : settings_least_limit(settings);
    struct packet packet = {.message = {.kind = WIRE_SUBMIT,
                                        .bytes = floor_bytes,
                                        .value = (int64_t)settings->limit_bytes}};
    packet_send(setup->broker_fd, &packet);
    packet = (struct packet){.payload = problem, .payload_bytes = WIRE_TEXT_BYTES - 1};
    if (submission_receive(setup->broker_fd, &packet) < 0)
        return refuse(problem, "the shared daemon does not answer; ask its administrator");
    problem[packet.payload_bytes] = '\0';
    setup->share_bytes = (uint64_t)packet.message.value;
    return packet.message.kind == WIRE_SET_SHARE;
}

bool worker_prepare(struct daemon_setup *setup, uint64_t swap_max_bytes,
                    char problem[WIRE_TEXT_BYTES])
{
    setup->broker_fd = WORKER_BROKER_FD;
    return become_client(setup, problem) && read_submission(setup, swap_max_bytes, problem) &&
           ask_for_share(setup, problem);
}
