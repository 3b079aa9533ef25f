// Runs policies in sizes of memory over a replay, and gathers the results.
#ifndef UPAGER_SIM_STUDY_H
#define UPAGER_SIM_STUDY_H

#include <jansson.h>

#include "tools/sim/replay.h"

enum steps { STEPS_NONE, STEPS_PRINTED, STEPS_COLLECTED };

struct study {
    const char *policies[MOST_POLICIES + 1]; // With room for the `opt` that --html adds.
    size_t policy_count;
    uint32_t sizes[MOST_SIZES];
    size_t size_count;
    enum steps steps; // With steps, more than one run needs a held trace.
};

// The policies and sizes that were asked for, with no steps.
struct study study_of(const struct request *request);

// Sets up to `most` rising sizes that span the trace's pages.
void study_span(struct study *study, const struct replay *replay, size_t most);

// Appends a result for each size and policy, in that order. Returns the status to exit with.
int study_run(const struct study *study, struct replay *replay, json_t *results);

#endif
