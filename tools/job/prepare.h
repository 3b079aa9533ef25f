// Turns options into what a daemon needs: chooses the defaults and opens the files.
#ifndef UPAGER_JOB_PREPARE_H
#define UPAGER_JOB_PREPARE_H

#include <sys/resource.h>

#include "pager/daemon/daemon.h"
#include "tools/job/options.h"

struct job {
    struct job_options options;
    struct daemon_setup setup; // All but its mode, its link and its process ids.
    int stats_fd;              // Or -1.
    struct rlimit size_limit;  // ulimit -f as the user left it, for the command.
};

// Fills in the default limit, and cuts any limit down to that of an enclosing job.
bool job_choose_limit(struct job *job, char problem[WIRE_TEXT_BYTES]);

// Raises this process's soft ulimit -f, and gives warnings on stderr. Returns false after writing a
// sentence with the cause and the fix; the user's files are then as they were.
bool job_prepare(struct job *job, char problem[WIRE_TEXT_BYTES]);

#endif
