// What `upager sim` has been asked to do.
#ifndef UPAGER_SIM_REQUEST_H
#define UPAGER_SIM_REQUEST_H

#include "tools/sim/simulation.h"

enum {
    MOST_POLICIES = 32,
    MOST_SIZES = 256,
    MOST_FRAMES = 1 << 30,
    MOST_STEP_FRAMES = 64,
    SPEC_BYTES = 128,
};

enum output_form { FORM_TABLE, FORM_JSON, FORM_CSV };

struct request {
    const char *path; // NULL when `refs` is given.
    const char *refs;
    struct trace_options trace;
    char policies[MOST_POLICIES][SPEC_BYTES];
    size_t policy_count;
    uint32_t sizes[MOST_SIZES];
    size_t size_count; // 0 leaves the choice until the pages have been counted.
    struct machine machine;
    struct device given_device;
    enum output_form form;
    const char *html_path;
    bool steps;
    bool quiet;
};

// Returns ARGUMENTS_ACCEPTED, or the status to exit with.
int request_parse(int argc, char **argv, struct request *request);

#endif
