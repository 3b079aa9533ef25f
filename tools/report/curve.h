// Predicts a job's major faults at larger limits, from the distances of its refaults.
#ifndef UPAGER_REPORT_CURVE_H
#define UPAGER_REPORT_CURVE_H

#include "tools/report/ghosts.h"

enum { CURVE_STEPS_AN_OCTAVE = 128, CURVE_BUCKETS = 50 * CURVE_STEPS_AN_OCTAVE };

// What one more byte of frames takes of the limit. Tables, free frames and buffers grow with them.
// It is fitted to runs of the benchmark's workload.
#define CURVE_FRAME_COST 1.15

enum curve_measure {
    CURVE_MAJOR_FAULTS,
    CURVE_PAGES_BACK, // By a fault or by prefetch.
    CURVE_MEASURES,
};

// Starts as zeros.
struct curve {
    struct ghosts ghosts;
    uint64_t least_limit_bytes; // The range of the limits under which pages came back.
    uint64_t most_limit_bytes;
    double totals[CURVE_MEASURES];
    // Refaults by the smallest limit that would have avoided them, on a logarithmic scale.
    double needs[CURVE_MEASURES][CURVE_BUCKETS];
};

// `stats` is the latest sample. False if memory runs out.
bool curve_add(struct curve *curve, const struct record *record, const struct upager_stats *stats);

// The share of the recorded refaults that would remain under this limit.
double curve_share_at(const struct curve *curve, enum curve_measure measure, uint64_t limit_bytes);

// The smallest limit that leaves at most `share` of them by either measure; 0 if there were none.
uint64_t curve_limit_for(const struct curve *curve, double share);

void curve_free(struct curve *curve);

#endif
