// Builds the rooms, tells the budget what they hold, and takes snapshots of them.
#include "pager/engine/rooms.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>

#include "pager/os/file.h"

enum {
    MOST_SAMPLES_A_CELL = 16,
    SPACE_BYTES = sizeof(struct batch) + 11264, // About what one address space's parts take.
};

int rooms_open(struct rooms *rooms, const struct settings *settings,
               const struct store_config *store, const struct observer *observer)
{
    struct context *const context = &rooms->context;
    *rooms = (struct rooms){.epoll_fd = -1};
    context_init(context, settings, observer);
    const int result = pages_create(context, store, &rooms->pages);
    if (result < 0)
        return result;
    rooms->budget = budget_create(&context->settings, pages_counts(rooms->pages));
    rooms->filler = filler_create(rooms->budget);
    rooms->evictor = evictor_create(context, rooms->pages, rooms->budget);
    rooms->deliveries = deliveries_create(context, rooms->budget, rooms->filler);
    rooms->prefetcher = prefetcher_create(context, rooms->budget, rooms->filler, rooms->deliveries);
    rooms->inflow = inflow_create(context, rooms->budget, rooms->filler);
    if (!rooms->budget || !rooms->filler || !rooms->evictor || !rooms->deliveries ||
        !rooms->prefetcher || !rooms->inflow)
        return -ENOMEM;
    rooms_update_budget(rooms);
    rooms->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    return rooms->epoll_fd < 0 ? -errno : store_enlist(pages_store(rooms->pages), rooms->epoll_fd);
}

void rooms_close(struct rooms *rooms)
{
    free(rooms->inflow);
    free(rooms->prefetcher);
    deliveries_destroy(rooms->deliveries);
    free(rooms->evictor);
    free(rooms->filler);
    free(rooms->budget);
    pages_destroy(rooms->pages);
    file_close(&rooms->epoll_fd);
}

void rooms_gauge_demand(const struct rooms *rooms, struct demand *demand)
{
    inflow_describe(rooms->inflow, demand);
    prefetcher_describe(rooms->prefetcher, demand);
}

static void count_memory(struct rooms *rooms, const struct holdings *holdings)
{
    const struct page_counts *const counts = pages_counts(rooms->pages);
    struct upager_stats *const stats = &rooms->context.stats;
    stats->mapped_bytes = (uint64_t)(counts->frames - counts->standby) * PAGE_BYTES;
    stats->standby_bytes = (uint64_t)counts->standby * PAGE_BYTES;
    stats->packed_bytes = (uint64_t)counts->packed * PAGE_BYTES;
    stats->pool_bytes = (uint64_t)holdings->store_pages * PAGE_BYTES;
    stats->unpaged_bytes = budget_outside(rooms->budget).job_bytes;
    stats->table_bytes = holdings->table_bytes;
    stats->resident_bytes = budget_resident_bytes(rooms->budget);
    stats->peak_table_bytes = MAX(stats->peak_table_bytes, stats->table_bytes);
    stats->peak_resident_bytes = MAX(stats->peak_resident_bytes, stats->resident_bytes);
}

void rooms_update_budget(struct rooms *rooms)
{
    const struct store_usage usage = store_usage(pages_store(rooms->pages));
    struct demand demand;
    rooms_gauge_demand(rooms, &demand);
    const struct holdings holdings = {
        .table_bytes = pages_table_bytes(rooms->pages) + rooms->space_count * SPACE_BYTES,
        .store_pages = usage.pages + pages_spare_buffers(rooms->pages),
        .store_leaving_pages = usage.leaving_pages,
        .leaving_victims = evictor_count_leaving(rooms->evictor),
        .packing_frames = evictor_count_packing(rooms->evictor),
        .unannounced_copies =
            rooms->copies_unannounced ? pages_counts(rooms->pages)->extra_sharers : 0,
        .stream_window = demand.stream_window,
    };
    budget_update(rooms->budget, &holdings);
    pages_set_spare_target(rooms->pages, budget_levels(rooms->budget)->spare_buffers);
    count_memory(rooms, &holdings);
}

const struct upager_stats *rooms_stats(struct rooms *rooms)
{
    struct context *const context = &rooms->context;
    struct upager_stats *const stats = &context->stats;
    const struct policy *const policy = pages_policy(rooms->pages);
    const struct latency *const latency = inflow_latency(rooms->inflow);
    stats->elapsed_us = context_read_clock(context) - context->began_us;
    rooms_update_budget(rooms);
    inflow_count_stall(rooms->inflow);
    stats->limit_bytes = context->settings.limit_bytes;
    stats->frames_scanned = policy_frames_scanned(policy);
    stats->policy_bytes = policy_memory_bytes(policy);
    stats->fault_latency_p50_us = latency_percentile(latency, 50);
    stats->fault_latency_p99_us = latency_percentile(latency, 99);
    stats->fault_latency_max_us = latency->max_us;
    return stats;
}

static uint8_t commonest_class(const struct policy *policy, uint32_t first, uint32_t end)
{
    unsigned counts[WIRE_CELL_EMPTY + 1] = {0};
    unsigned commonest = WIRE_CELL_EMPTY;
    for (uint32_t slot = first; slot < end; slot += howmany(end - first, MOST_SAMPLES_A_CELL)) {
        const unsigned found =
            policy_holds(policy, slot) ? policy_class(policy, slot) : WIRE_CELL_EMPTY;
        if (++counts[found] > counts[commonest])
            commonest = found;
    }
    return (uint8_t)commonest;
}

static int32_t cell_of(uint32_t slot, uint32_t slots_a_cell)
{
    return slot == POLICY_NO_FRAME ? -1 : (int32_t)(slot / slots_a_cell);
}

void rooms_describe(struct rooms *rooms, struct wire_status *status)
{
    const struct policy *const policy = pages_policy(rooms->pages);
    status->stats = *rooms_stats(rooms);
    latency_by_powers(inflow_latency(rooms->inflow), status->latency_counts);
    for (unsigned i = 0; i < CLASS_COUNT; i++)
        status->frames_by_class[i] = policy_class_count(policy, i);
    snprintf(status->policy, sizeof status->policy, "%s", policy_name(policy));
    snprintf(status->tracker, sizeof status->tracker, "%s", rooms->context.tracker->name);

    const uint32_t slots = slot_end(rooms->pages);
    const uint32_t width = MAX(howmany(slots, WIRE_MAP_CELLS), 1);
    status->cell_count = howmany(slots, width);
    for (uint32_t cell = 0; cell < status->cell_count; cell++)
        status->cells[cell] = commonest_class(policy, cell * width, MIN((cell + 1) * width, slots));
    const struct policy_hands hands = policy_hands(policy);
    status->evicting_cell = cell_of(hands.evicting, width);
    status->clearing_cell = cell_of(hands.clearing, width);
    status->cleaning_cell = rooms->context.settings.cleaner ? cell_of(hands.cleaning, width) : -1;
}
