// Which limit would do, as a number and as a sentence.
#ifndef UPAGER_REPORT_ADVICE_H
#define UPAGER_REPORT_ADVICE_H

#include "tools/report/curve.h"

struct advice {
    uint64_t limit_bytes; // 0 if a larger limit would save no fault.
    char sentence[WIRE_TEXT_BYTES];
};

struct advice advice_give(const struct curve *curve, const struct upager_stats *stats);

// The major faults to expect under a limit. The count in `stats` is exact even where the
// recording is thinned, so the curve only supplies the share of it.
uint64_t advice_major_faults(const struct curve *curve, const struct upager_stats *stats,
                             uint64_t limit_bytes);

#endif
