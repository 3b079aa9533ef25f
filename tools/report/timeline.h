// A job's counters at a bounded number of moments, evenly spread over a run of any length.
#ifndef UPAGER_REPORT_TIMELINE_H
#define UPAGER_REPORT_TIMELINE_H

#include <jansson.h>

#include "wire.h"

enum { TIMELINE_MOMENTS = 400 };

struct moment {
    struct upager_stats stats;
    uint64_t frames_by_class[4];
};

// Starts as zeros.
struct timeline {
    uint64_t gap_us; // Each span of this length keeps its last moment.
    size_t length;
    struct moment moments[TIMELINE_MOMENTS];
};

void timeline_add(struct timeline *timeline, const struct wire_status *sample);
json_t *timeline_to_json(const struct timeline *timeline);

#endif
