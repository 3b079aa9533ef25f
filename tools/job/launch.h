// Starts a job's processes and sees them end.
//
//     upager            the wrapper: what the user started, signals and waits for
//     |- upager-keeper  the command's parent, and the reaper of every orphan
//     |  `- COMMAND
//     `- upager-daemon
//        `- upager-guard
//
// The wrapper returns when the command exits. The keeper stays for as long as any descendant does,
// which is how the daemon knows them. Whichever of the four is killed, the others end the job.
// Under a shared daemon, the last two are children of that instead.
#ifndef UPAGER_JOB_LAUNCH_H
#define UPAGER_JOB_LAUNCH_H

#include <signal.h>

#include "tools/job/prepare.h"

enum { EXIT_CANNOT_RUN = 126, EXIT_NOT_FOUND = 127 };

// Runs the command with `shim_path` preloaded, under the shared daemon at `shared_fd` or, if that
// is -1, a private one. Returns its exit status, or dies of its signal.
int launch_job(struct job *job, const char *shim_path, int shared_fd);

// Keeps upager's own descriptors off the numbers of any standard ones that the user has closed.
void launch_occupy_standard_descriptors(void);

// Says why a command cannot be run, and returns the status for that.
int launch_refuse(const char *command, int problem);

// Between the wrapper and the keeper: a signal's number one way, and this the other.
struct job_ending {
    int wait_status;
    bool lingering; // Descendants are still running.
};

struct keeper_setup {
    const struct job *job;
    const char *shim_path;
    int wrapper_fd;
    int daemon_fd;
    // As the user left them, for the command.
    sigset_t signal_mask;
    struct sigaction child_action;
};

_Noreturn void keeper_run(const struct keeper_setup *setup);

// Kills this reaper's descendants and waits for them. A daemon or guardian is left to end by
// itself, after the processes that it serves.
void launch_end_descendants(void);

#endif
