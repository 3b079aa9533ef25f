// Snapshots of the engine, for statistics and the live view.
#include <stdio.h>

#include "pager/engine/internal.h"

enum { MOST_SAMPLES_A_CELL = 16 };

const struct upager_stats *engine_stats(struct engine *engine)
{
    struct upager_stats *const stats = &engine->stats;
    const uint64_t now_us = clock_now_us();
    budget_update(engine);
    if (engine->waiting_faults > 0) {
        stats->stalled_us += now_us - engine->stalled_since_us;
        engine->stalled_since_us = engine->now_us = now_us;
    }
    stats->limit_bytes = engine->settings.limit_bytes;
    stats->frames_scanned = policy_frames_scanned(engine->policy);
    stats->policy_bytes = policy_memory_bytes(engine->policy);
    stats->elapsed_us = now_us - engine->began_us;
    stats->fault_latency_p50_us = latency_percentile(&engine->latency, 50);
    stats->fault_latency_p99_us = latency_percentile(&engine->latency, 99);
    stats->fault_latency_max_us = engine->latency.max_us;
    return stats;
}

static uint8_t commonest_class(const struct engine *engine, uint32_t first, uint32_t end)
{
    unsigned counts[WIRE_CELL_EMPTY + 1] = {0};
    unsigned commonest = WIRE_CELL_EMPTY;
    for (uint32_t slot = first; slot < end; slot += howmany(end - first, MOST_SAMPLES_A_CELL)) {
        const unsigned found = policy_holds(engine->policy, slot)
                                   ? policy_class(engine->policy, slot)
                                   : WIRE_CELL_EMPTY;
        if (++counts[found] > counts[commonest])
            commonest = found;
    }
    return (uint8_t)commonest;
}

static int32_t cell_of(uint32_t slot, uint32_t slots_a_cell)
{
    return slot == POLICY_NO_FRAME ? -1 : (int32_t)(slot / slots_a_cell);
}

void engine_describe(struct engine *engine, struct wire_status *status)
{
    status->stats = *engine_stats(engine);
    latency_by_powers(&engine->latency, status->latency_counts);
    for (unsigned i = 0; i < CLASS_COUNT; i++)
        status->frames_by_class[i] = policy_class_count(engine->policy, i);
    snprintf(status->policy, sizeof status->policy, "%s", policy_name(engine->policy));
    snprintf(status->tracker, sizeof status->tracker, "%s", engine->tracker->name);

    const uint32_t width = MAX(howmany(engine->slot_end, WIRE_MAP_CELLS), 1);
    status->cell_count = howmany(engine->slot_end, width);
    for (uint32_t cell = 0; cell < status->cell_count; cell++)
        status->cells[cell] =
            commonest_class(engine, cell * width, MIN((cell + 1) * width, engine->slot_end));
    const struct policy_hands hands = policy_hands(engine->policy);
    status->evicting_cell = cell_of(hands.evicting, width);
    status->clearing_cell = cell_of(hands.clearing, width);
    status->cleaning_cell = engine->settings.cleaner ? cell_of(hands.cleaning, width) : -1;
}
