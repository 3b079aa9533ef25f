// The shared daemon: admits users' jobs, starts a worker for each, and divides one budget.
#ifndef UPAGER_BROKER_BROKER_H
#define UPAGER_BROKER_BROKER_H

#include "pager/broker/door.h"

enum { BROKER_MOST_JOBS = 1024 };

struct broker_config {
    const char *socket_path; // Absolute.
    uint64_t budget_bytes;
    uint64_t swap_max_bytes; // For each job.
    uint32_t user_jobs;      // Most jobs of one user at once.
    gid_t group;             // Or NO_GROUP, for root alone.
    void (*say)(const char *format, ...) __attribute__((format(printf, 1, 2)));
};

// Serves until SIGTERM or SIGINT, and then until the running jobs have ended. Returns false, after
// writing a sentence, if it cannot start.
bool broker_run(const struct broker_config *config, char problem[WIRE_TEXT_BYTES]);

#endif
