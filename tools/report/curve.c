// Predicts a job's major faults at larger limits, from the distances of its refaults.
#include "tools/report/curve.h"

#include <math.h>

// The engine lets the pool have about this much of memory. A sample that predates a change of limit
// can show more.
static const double most_pool_share = 0.8;

static double position_of(double bytes)
{
    return fmin(log2(fmax(bytes / PAGE_BYTES, 1)) * CURVE_STEPS_AN_OCTAVE, CURVE_BUCKETS - 1);
}

static double weight_of(const struct curve *curve)
{
    return (double)(UINT64_C(1) << curve->ghosts.thinning);
}

// The pages that are packed once `added` bytes more are resident. They keep their share until the
// job nearly fits, and then there is nothing to watch them for.
static double packed_with(double added, double out, const struct upager_stats *stats)
{
    const double packed = (double)stats->packed_bytes;
    const double resident = (double)(stats->mapped_bytes + stats->standby_bytes) + packed;
    return packed * (1 + added / fmax(resident, 1)) * (1 - pow(fmin(added / out, 1), 4));
}

// The limit that has `distance_pages` more frames. Stacks and the pager itself take the same under
// any limit, so the rest is divided between frames and the compressed pool.
//
// The pool keeps the pages that soon come back, and a larger limit has few more of those, so it is
// taken not to grow. It holds only pages that are still out: with frames for all, there is no pool.
// Packed pages are in it without having been evicted, so they are reckoned apart.
static double limit_needed(const struct refault *refault, uint64_t out_pages,
                           const struct upager_stats *stats)
{
    const double limit = (double)refault->limit_bytes;
    const double pool = fmin((double)stats->pool_bytes, most_pool_share * limit);
    const double packed = (double)stats->packed_bytes;
    const double added = (double)refault->distance_pages * PAGE_BYTES;
    const double out = fmax((double)out_pages * PAGE_BYTES, 1);
    const double shrinkage =
        fmin((double)stats->swap_bytes / fmax((double)stats->stored_bytes, 1), 1);
    const double pooled = fmin(pool - packed * shrinkage, fmax(out - added, 0) * shrinkage);
    const double saved = packed_with(added, out, stats) * (1 - shrinkage);
    return limit - pool + packed + added * CURVE_FRAME_COST + pooled - saved;
}

static void count_refault(struct curve *curve, enum event_kind kind, const struct refault *refault,
                          double need_bytes)
{
    const size_t bucket = (size_t)position_of(need_bytes);
    const double weight = weight_of(curve);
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

static void add_return(struct curve *curve, const struct event *event,
                       const struct upager_stats *stats)
{
    const uint64_t out_pages = ghosts_count(&curve->ghosts);
    struct refault refault;
    const bool listed = ghosts_remove(&curve->ghosts, event, &refault);
    if (event->kind == EVENT_ZERO_FAULT || event->refault_distance == EVENT_NO_DISTANCE)
        return;
    // A forked child faults on pages that were evicted under its parent's name. The engine's own
    // distance stands in then, as far as there are pages out to make it up.
    if (!listed)
        refault.distance_pages =
            event->refault_distance < out_pages ? event->refault_distance + 1 : out_pages;
    if (!listed || stats->limit_bytes < refault.limit_bytes)
        refault.limit_bytes = stats->limit_bytes;
    count_refault(curve, event->kind, &refault, limit_needed(&refault, out_pages, stats));
}

bool curve_add(struct curve *curve, const struct record *record, const struct upager_stats *stats)
{
    const struct event *const event = &record->event;
    if (!ghosts_thin(&curve->ghosts, record->thinning))
        return false;
    if (!record_keeps_page(event->address, curve->ghosts.thinning))
        return true;
    if (event->kind == EVENT_EVICTION)
        return ghosts_add(&curve->ghosts, event, stats->limit_bytes);
    if (event_brings_page(event->kind))
        add_return(curve, event, stats);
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
