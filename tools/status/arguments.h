// The parts of a command line that top, stat, limit and report read alike.
#ifndef UPAGER_STATUS_ARGUMENTS_H
#define UPAGER_STATUS_ARGUMENTS_H

#include <stdbool.h>

#include "tools/status/finder.h"

// The functions below return this to go on, or else the status to exit with.
enum { ARGUMENTS_ACCEPTED = -1 };

#define ARGUMENTS_JOB_HELP                                                                        \
    "PID is that of `upager run` or of any process of the job. With one job running, it may be\n" \
    "left out.\n\n"                                                                               \
    "      --socket PATH  Look only among the jobs of this shared daemon\n"                       \
    "  -h, --help         Print this help\n"

// Answers 'h' with the usage, and ':' and '?' from getopt_long with what is wrong.
int arguments_other(int letter, char **argv, const char *usage);

// Reads "[PID] [--socket PATH]", and --json if `json` is not NULL. If `size` is not NULL, the last
// word is stored there.
int arguments_read_job(int argc, char **argv, const char *usage, struct job_choice *choice,
                       bool *json, const char **size);

#endif
