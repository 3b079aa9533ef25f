// Chooses where a job's evicted pages go: to a server, to a swap file, or to the pool alone.
#ifndef UPAGER_JOB_MEDIUM_H
#define UPAGER_JOB_MEDIUM_H

#include "tools/job/options.h"

// Settles the options' swap_dir and swap_max_bytes. `*fd` is then the swap file, or -1 if there is
// to be none. Gives warnings on stderr, and returns false after writing a sentence.
bool medium_choose(struct job_options *options, int *fd, char problem[WIRE_TEXT_BYTES]);

// Opens a swap file, and finds how much it may hold. Returns false after writing the cause alone.
bool medium_open_file(const char *directory, int *fd, uint64_t *room_bytes,
                      char cause[WIRE_TEXT_BYTES]);

// Whether the options rule out doing without a swap file.
bool medium_needs_file(const struct job_options *options);

#endif
