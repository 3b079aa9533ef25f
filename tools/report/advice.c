// Which limit would do, as a number and as a sentence.
#include "tools/report/advice.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "pager/os/size.h"
#include "tools/status/status.h"
#include "tools/status/text.h"

enum { ROUND_STEPS = 16 }; // From one power of two to the next.

// A limit does if it removes nine refaults in ten, and leaves the job waiting for at most a
// quarter of the time that it computes.
static const double most_remaining_share = 0.1;
static const double most_waiting_ratio = 0.25;

// A loop that misses by a little still faults on every page.
static const double margin = 1.04;

static uint64_t round_limit(uint64_t bytes)
{
    const double padded = (double)bytes * margin;
    const double step = fmax(exp2(floor(log2(padded))) / ROUND_STEPS, MIB);
    return (uint64_t)(ceil(padded / step) * step);
}

uint64_t advice_major_faults(const struct curve *curve, const struct upager_stats *stats,
                             uint64_t limit_bytes)
{
    return (uint64_t)round((double)stats->major_faults *
                           curve_share_at(curve, CURVE_MAJOR_FAULTS, limit_bytes));
}

static double acceptable_share(const struct upager_stats *stats)
{
    const double waiting = status_waiting_share(stats);
    return waiting > 0 ? fmin(most_remaining_share, most_waiting_ratio * (1 - waiting) / waiting)
                       : most_remaining_share;
}

static const char *why_none(const struct upager_stats *stats)
{
    if (status_evictions(stats) == 0)
        return "The job fitted in its limit: nothing was paged out.";
    if (stats->major_faults == 0)
        return "No evicted page was needed again, so a larger limit would save no faults.";
    return "The recording holds too few refaults to judge a limit; record with a larger "
           "--record-max.";
}

struct advice advice_give(const struct curve *curve, const struct upager_stats *stats)
{
    struct advice advice = {0};
    if (curve->totals[CURVE_PAGES_BACK] == 0) {
        snprintf(advice.sentence, sizeof advice.sentence, "%s", why_none(stats));
        return advice;
    }
    advice.limit_bytes = round_limit(curve_limit_for(curve, acceptable_share(stats)));
    const uint64_t remaining = advice_major_faults(curve, stats, advice.limit_bytes);
    snprintf(advice.sentence, sizeof advice.sentence,
             "A limit of %s would %s: major faults would fall from %s to %s%s.",
             size_format(advice.limit_bytes).text,
             status_is_thrashing(stats) ? "stop the thrashing" : "keep what the job uses again",
             text_count(stats->major_faults).text, remaining ? "about " : "none",
             remaining ? text_count(remaining).text : "");
    const uint64_t halving_bytes = round_limit(curve_limit_for(curve, 0.5));
    const size_t length = strlen(advice.sentence);
    if (halving_bytes < advice.limit_bytes / 4 * 3)
        snprintf(advice.sentence + length, sizeof advice.sentence - length, " %s would halve them.",
                 size_format(halving_bytes).text);
    return advice;
}
