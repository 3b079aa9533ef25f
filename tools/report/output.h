// The forms that a report takes.
#ifndef UPAGER_REPORT_OUTPUT_H
#define UPAGER_REPORT_OUTPUT_H

#include <stdio.h>

#include "tools/report/analysis.h"

struct report {
    const struct analysis *analysis;
    const json_t *document;
};

// A failure to write is left in the stream's error flag.
void report_write_text(FILE *stream, const struct report *report);
void report_write_json(FILE *stream, const struct report *report);
void report_write_folded(FILE *stream, const struct report *report);
void report_write_page(FILE *stream, const struct report *report);

#endif
