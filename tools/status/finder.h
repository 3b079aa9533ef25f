// Finds the running job that the user means.
#ifndef UPAGER_STATUS_FINDER_H
#define UPAGER_STATUS_FINDER_H

#include "wire.h"

struct job_choice {
    int32_t pid;               // Of `upager run` or any process under it; 0 for the only job.
    const char *shared_socket; // If not NULL, only the jobs of this shared daemon count.
};

// Returns a non-blocking connection to the job and fills in its status, or says why not and
// returns -1.
int finder_connect(const struct job_choice *choice, struct wire_status *status);

#endif
