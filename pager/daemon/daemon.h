// The process that pages one job: its sockets, its processes and its timers, around the engine.
#ifndef UPAGER_DAEMON_DAEMON_H
#define UPAGER_DAEMON_DAEMON_H

#include <limits.h>
#include <sys/types.h>

#include "pager/engine/settings.h"
#include "pager/record/recorder.h"
#include "pager/store/redis/address.h"

enum daemon_mode {
    // `link_fd` leads to the keeper, whose descendants are the job. The job ends if it hangs up.
    DAEMON_UNDER_KEEPER,
    // The job is `root_pid` and its descendants. `link_fd` only hears whether the daemon started.
    DAEMON_PRELOADED,
    // `link_fd` then becomes the connection of the region's agent, and there is no other.
    DAEMON_REGION,
};

// The daemon takes over the descriptors, and closes all others above stderr.
struct daemon_setup {
    enum daemon_mode mode;
    struct settings settings;
    struct recorder_options recording;
    int link_fd;
    struct redis_address swap_server; // Its host is empty if the job has none.
    int swap_fd;                      // Or -1, with a server or a swap_max_bytes of 0.
    int record_fd;                    // Or -1.
    int broker_fd; // A shared daemon, which may ask for WIRE_STATUS and WIRE_SET_SHARE. Or -1.
    int device_fd; // /dev/userfaultfd, for a daemon that can no longer open it. Or -1.
    uint64_t share_bytes; // The share to start with, or 0 for the whole limit.
    pid_t job_pid;        // The process that the user started, and knows the job by.
    pid_t root_pid;
    uid_t owner;
    char command[WIRE_TEXT_BYTES];
    char shared_socket[WIRE_PATH_BYTES];
    char cgroup[PATH_MAX]; // The folder of the one whose headroom gave the default limit, or empty.
    // If not NULL, is called once with the final status, when the command exits or the job fails.
    void (*finished)(void *context, const struct wire_status *status);
    void *context;
    int finished_fd; // One that it needs, or -1.
};

#define DAEMON_NAME "upager-daemon"
#define GUARDIAN_NAME "upager-guard"
#define KEEPER_NAME "upager-keeper"

// Turns the calling process, which must have one thread, into the daemon, and exits when the job
// is over. Sends WIRE_READY or WIRE_FAILURE on `link_fd` first.
_Noreturn void daemon_run(const struct daemon_setup *setup);

#endif
