// A job's counters at a bounded number of moments, evenly spread over a run of any length.
//
// Counters only grow, so the rates between the moments that remain are still exact averages.
#include "tools/report/timeline.h"

#include <stdbool.h>
#include <string.h>

#include "tools/status/status.h"

enum { FIRST_GAP_US = 20000 };

// The first moment stays for good: it is where the rates start from.
static void place(struct timeline *timeline, const struct moment *moment)
{
    const bool same_span =
        timeline->length > 1 &&
        moment->stats.elapsed_us / timeline->gap_us ==
            timeline->moments[timeline->length - 1].stats.elapsed_us / timeline->gap_us;
    timeline->length += !same_span;
    timeline->moments[timeline->length - 1] = *moment;
}

static void widen_gap(struct timeline *timeline)
{
    const size_t length = timeline->length;
    timeline->gap_us *= 2;
    timeline->length = 0;
    for (size_t i = 0; i < length; i++)
        place(timeline, &timeline->moments[i]);
}

void timeline_add(struct timeline *timeline, const struct wire_status *sample)
{
    if (timeline->length == 0)
        timeline->gap_us = FIRST_GAP_US;
    else if (sample->stats.elapsed_us <= timeline->moments[timeline->length - 1].stats.elapsed_us)
        return;
    while (timeline->length == TIMELINE_MOMENTS)
        widen_gap(timeline);
    struct moment moment = {.stats = sample->stats};
    memcpy(moment.frames_by_class, sample->frames_by_class, sizeof moment.frames_by_class);
    place(timeline, &moment);
}

static json_t *moment_to_json(const struct moment *moment)
{
    json_t *const object = json_object();
    if (status_add_counters(object, &moment->stats, moment->frames_by_class))
        return object;
    json_decref(object);
    return NULL;
}

json_t *timeline_to_json(const struct timeline *timeline)
{
    json_t *const list = json_array();
    for (size_t i = 0; i < timeline->length; i++)
        json_array_append_new(list, moment_to_json(&timeline->moments[i]));
    return list;
}
