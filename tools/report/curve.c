// Predicts a job's major faults at larger limits, from the distances of its refaults.
#include "tools/report/curve.h"

#include <math.h>

static double position_of(double bytes)
{
    return fmin(log2(fmax(bytes / PAGE_BYTES, 1)) * CURVE_STEPS_AN_OCTAVE, CURVE_BUCKETS - 1);
}

static void count_refault(struct curve *curve, enum event_kind kind, const struct refault *refault)
{
    const double need_bytes =
        (double)refault->limit_bytes + (double)refault->distance_pages * PAGE_BYTES;
    const size_t bucket = (size_t)position_of(need_bytes);
    const double weight = (double)(UINT64_C(1) << curve->ghosts.thinning);
    if (curve->totals[CURVE_PAGES_BACK] == 0 || refault->limit_bytes < curve->least_limit_bytes)
        curve->least_limit_bytes = refault->limit_bytes;
    if (refault->limit_bytes > curve->most_limit_bytes)
        curve->most_limit_bytes = refault->limit_bytes;
    curve->needs[CURVE_PAGES_BACK][bucket] += weight;
    curve->totals[CURVE_PAGES_BACK] += weight;
    if (kind == EVENT_MAJOR_FAULT) {
        curve->needs[CURVE_MAJOR_FAULTS][bucket] += weight;
        curve->totals[CURVE_MAJOR_FAULTS] += weight;
    }
}

static void add_return(struct curve *curve, const struct event *event, uint64_t limit_bytes)
{
    struct refault refault;
    const bool listed = ghosts_remove(&curve->ghosts, event, &refault);
    if (event->kind == EVENT_ZERO_FAULT || event->refault_distance == EVENT_NO_DISTANCE)
        return;
    // A forked child faults on pages that were evicted under its parent's name. The engine's own
    // distance stands in then, as far as there are pages out to make it up.
    if (!listed) {
        const uint64_t most = ghosts_count(&curve->ghosts);
        refault.distance_pages =
            event->refault_distance < most ? event->refault_distance + 1 : most;
    }
    if (!listed || limit_bytes < refault.limit_bytes)
        refault.limit_bytes = limit_bytes;
    count_refault(curve, event->kind, &refault);
}

bool curve_add(struct curve *curve, const struct record *record, uint64_t limit_bytes)
{
    const struct event *const event = &record->event;
    if (!ghosts_thin(&curve->ghosts, record->thinning))
        return false;
    if (!record_keeps_page(event->address, curve->ghosts.thinning))
        return true;
    if (event->kind == EVENT_EVICTION)
        return ghosts_add(&curve->ghosts, event, limit_bytes);
    if (event_brings_page(event->kind))
        add_return(curve, event, limit_bytes);
    return true;
}

double curve_share_at(const struct curve *curve, enum curve_measure measure, uint64_t limit_bytes)
{
    if (limit_bytes <= curve->least_limit_bytes)
        return 1;
    const double position = position_of((double)limit_bytes);
    const size_t bucket = (size_t)position;
    double remaining = curve->needs[measure][bucket] * ((double)bucket + 1 - position);
    for (size_t i = bucket + 1; i < CURVE_BUCKETS; i++)
        remaining += curve->needs[measure][i];
    return remaining > 0 ? remaining / curve->totals[measure] : 0;
}

uint64_t curve_limit_for(const struct curve *curve, double share)
{
    double remaining[CURVE_MEASURES] = {0};
    for (size_t above = CURVE_BUCKETS; above > 0; above--) {
        for (size_t measure = 0; measure < CURVE_MEASURES; measure++) {
            remaining[measure] += curve->needs[measure][above - 1];
            if (remaining[measure] > share * curve->totals[measure])
                return (uint64_t)(exp2((double)above / CURVE_STEPS_AN_OCTAVE) * PAGE_BYTES) + 1;
        }
    }
    return 0;
}

void curve_free(struct curve *curve)
{
    ghosts_free(&curve->ghosts);
}
