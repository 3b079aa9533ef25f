// Puts an analysis into the one JSON document that --json prints and the page draws.
#include <math.h>
#include <string.h>

#include "pager/os/size.h"
#include "tools/report/advice.h"
#include "tools/report/analysis.h"
#include "tools/report/sites.h"
#include "tools/status/status.h"
#include "tools/status/text.h"

enum { MOST_CURVE_POINTS = 128 };

static json_t *curve_to_json(const struct analysis *analysis, uint64_t advised_bytes)
{
    const struct curve *const curve = &analysis->curve;
    json_t *const points = json_array();
    if (advised_bytes == 0)
        return points;
    const uint64_t first = curve->least_limit_bytes;
    const uint64_t enough = curve_limit_for(curve, 0);
    const uint64_t last = enough > advised_bytes ? enough : advised_bytes;
    uint64_t step = MIB / 4;
    while (first < last && (last - first) / step >= MOST_CURVE_POINTS)
        step *= 2;
    for (uint64_t limit = first;; limit = (limit / step + 1) * step) {
        const double pages =
            curve->totals[CURVE_PAGES_BACK] * curve_share_at(curve, CURVE_PAGES_BACK, limit);
        json_array_append_new(
            points,
            json_pack("{so so so}", "limit_bytes", count_to_json(limit), "major_faults",
                      count_to_json(advice_major_faults(curve, &analysis->last.stats, limit)),
                      "pages_back", count_to_json((uint64_t)round(pages))));
        if (limit > last)
            return points;
    }
}

// What the reader must know before trusting the rest.
static json_t *notes_to_json(const struct analysis *analysis)
{
    const struct recording_outcome *const outcome = &analysis->outcome;
    const struct curve *const curve = &analysis->curve;
    json_t *const notes = json_array();
#define NOTE(...) json_array_append_new(notes, json_sprintf(__VA_ARGS__))
    if (outcome->cut_short)
        NOTE("The recording was cut short, or is still being written; this covers its first %s.",
             text_duration(analysis->last.stats.elapsed_us).text);
    if (outcome->thinning)
        NOTE("To stay within --record-max, the recording's later part follows as few as one page "
             "in %s. Totals are exact; the heat map and the curve are estimates.",
             text_count(UINT64_C(1) << outcome->thinning).text);
    if (outcome->lost_events)
        NOTE("%s events were dropped because the file was full or too slow. Totals are exact.",
             text_count(outcome->lost_events).text);
    if (curve->least_limit_bytes != curve->most_limit_bytes)
        NOTE("The limit changed during the run, so the curve is too low below %s.",
             size_format(curve->most_limit_bytes).text);
    if (outcome->stack_error)
        NOTE(
            "Some stacks could not be sampled (%s); sampling needs the right to trace the program.",
            strerror(outcome->stack_error));
    const json_t *const files =
        analysis->symbols ? symbols_unusable_files(analysis->symbols) : NULL;
    for (size_t i = 0; i < json_array_size(files); i++)
        NOTE("%s is missing or has changed since the run, so its functions have no names.",
             json_string_value(json_array_get(files, i)));
#undef NOTE
    return notes;
}

static json_t *outcome_to_json(const struct analysis *analysis)
{
    return json_pack("{so so sb si so}", "events", count_to_json(analysis->events), "stack_samples",
                     count_to_json(analysis->stack_samples), "cut_short",
                     analysis->outcome.cut_short, "thinning", (int)analysis->outcome.thinning,
                     "lost_events", count_to_json(analysis->outcome.lost_events));
}

json_t *analysis_to_json(const struct analysis *analysis)
{
    const struct upager_stats *const stats = &analysis->last.stats;
    const struct advice advice = advice_give(&analysis->curve, stats);
    const struct {
        const char *key;
        json_t *value;
    } parts[] = {
        {"recording", outcome_to_json(analysis)},
        {"notes", notes_to_json(analysis)},
        {"advice", json_string(advice.sentence)},
        {"advised_limit_bytes",
         advice.limit_bytes ? count_to_json(advice.limit_bytes) : json_null()},
        {"curve", curve_to_json(analysis, advice.limit_bytes)},
        {"sites", sites_ranked_by_function(analysis->sites)},
        {"stacks", sites_ranked(analysis->sites)},
        {"timeline", timeline_to_json(&analysis->timeline)},
        {"heat_map", heat_to_json(&analysis->heat, stats->elapsed_us)},
    };
    json_t *const document = status_to_json(&analysis->last);
    int failed = 0;
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++)
        failed |= json_object_set_new(document, parts[i].key, parts[i].value);
    if (!failed)
        return document;
    json_decref(document);
    return NULL;
}
