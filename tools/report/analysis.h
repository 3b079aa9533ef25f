// All that a report says of a recording, gathered in one pass.
#ifndef UPAGER_REPORT_ANALYSIS_H
#define UPAGER_REPORT_ANALYSIS_H

#include "pager/record/reader.h"
#include "tools/report/curve.h"
#include "tools/report/heat.h"
#include "tools/report/symbols.h"
#include "tools/report/timeline.h"

struct analysis {
    struct recording_outcome outcome; // Its `problem` lasts as long as the recording is open.
    struct wire_status last;          // The last sample, but with every process that was seen.
    uint64_t events;
    uint64_t stack_samples;
    struct timeline timeline;
    struct heat heat;
    struct curve curve;
    json_t *sites;
    struct symbols *symbols;
};

// Reads to the end or to the first problem. `symbols` stays the caller's, and may be NULL.
// Returns NULL if memory runs out.
struct analysis *analysis_read(struct recording *recording, struct symbols *symbols);
void analysis_free(struct analysis *analysis);

// The report document of docs/formats.md. NULL if memory runs out.
json_t *analysis_to_json(const struct analysis *analysis);

#endif
