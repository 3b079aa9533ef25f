// Works out how much room the limit leaves for frames.
#include "pager/engine/budget/budget.h"

#include "pager/engine/budget/sizing.h"

enum {
    // However much memory cannot be paged, this much is left for paging, so that the job gets on.
    MOST_FLOOR_PAGES = 1536,
    LEAST_FLOOR_UNITS = 4,
    LEAST_BATCH = 32,
    BATCHES_IN_MEMORY = 24,
    IDLE_BATCHES_IN_MEMORY = 512, // With no stream to drain them.
    SPARE_BATCHES = 6,
    SPARES_IN_MEMORY = 64,
    UNCHARGED_WRITE_BATCHES = 4, // Where the limit bounds the frames alone.
    LEAST_READ_AHEAD = 32,
    MARGIN_BATCHES = 2,
    LEAST_GATHERING_SHARES = 2, // A smaller pool is not worth packing clean pages again for.
    PARCELS_IN_MEMORY = 256,
    LEAST_PARCELS = 32,
    MOST_PARCELS = 256,
    DOCKS_IN_MEMORY = 12, // No more than the windows of a stream take.
    MOST_COMING_PAGES = 4 * ORDER_PAGES,
    // A frame has about 70 bytes of tables, and the first order's margin is 16 more.
    STARTING_SHARE = 40,
};

struct budget {
    const struct settings *settings;
    const struct page_counts *counts;
    uint32_t unit_pages;
    struct outside outside;
    struct levels levels;
    int64_t room; // At the last update, when this many frames had been made.
    uint64_t frames_made;
    int64_t reserved;
    uint32_t store_pages; // At the last update.
    int64_t margin;       // Left out of the room, for orders.
    int64_t above_floor;  // What the limit leaves for frames beyond the floor. It can be negative.
    uint64_t resident_bytes;
    uint32_t packed_standby; // The part of the pool that packed pages take.
    struct sizing sizing;
};

struct budget *budget_create(const struct settings *settings, const struct page_counts *counts)
{
    struct budget *const budget = memory_allocate(sizeof *budget);
    if (budget)
        *budget = (struct budget){.settings = settings,
                                  .counts = counts,
                                  .unit_pages = (uint32_t)(settings->page_bytes / PAGE_BYTES),
                                  .sizing.pool_shares = SIZING_FIRST_SHARES};
    return budget;
}

static void set_watermarks(struct budget *budget, uint32_t stream_window)
{
    const struct settings *const settings = budget->settings;
    struct levels *const levels = &budget->levels;
    // Idle frames are lost frames, so the marks are low unless a stream is draining them.
    const int64_t most = MAX(levels->capacity / BATCHES_IN_MEMORY, 1);
    const int64_t least =
        CLAMP(levels->capacity / IDLE_BATCHES_IN_MEMORY, LEAST_BATCH, ORDER_PAGES / 2);
    levels->batch = (uint32_t)MIN(CLAMP(stream_window, least, ORDER_PAGES), most);
    const uint32_t unit = budget->unit_pages;
    const uint32_t high = settings->high_water_frames * unit;
    levels->low_water = settings->low_water_frames ? settings->low_water_frames * unit
                        : high                     ? high / 2
                                                   : 3 * levels->batch;
    levels->high_water = high ? high : levels->low_water + levels->batch;
    if (!settings->cleaner || levels->capacity < BATCHES_IN_MEMORY * (int64_t)unit)
        levels->low_water = levels->high_water = 0;
    levels->low_water = (uint32_t)MIN(levels->low_water, levels->capacity / 2);
    levels->high_water = (uint32_t)MIN(levels->high_water, levels->capacity / 2);
    // Reading ahead and standby both come in bursts, and a buffer given back costs a fault to
    // retake.
    levels->spare_buffers =
        (uint32_t)MAX(SPARE_BATCHES * levels->batch, levels->capacity / SPARES_IN_MEMORY);
}

static int64_t floor_pages(const struct budget *budget)
{
    return MAX((int64_t)MIN(budget->settings->limit_bytes / PAGE_BYTES / 4, MOST_FLOOR_PAGES),
               LEAST_FLOOR_UNITS * (int64_t)budget->unit_pages);
}

static void count_frames_only(struct budget *budget, const struct holdings *holdings)
{
    struct levels *const levels = &budget->levels;
    const uint32_t uncharged =
        budget->settings->cleaner ? UNCHARGED_WRITE_BATCHES * MAX(levels->batch, LEAST_BATCH) : 0;
    const int64_t writing = EXCESS(holdings->store_leaving_pages, uncharged);
    levels->capacity = (int64_t)(budget->settings->limit_bytes / PAGE_BYTES);
    levels->coming = holdings->leaving_victims + writing;
    budget->room = levels->capacity - budget->counts->frames - writing;
    budget->resident_bytes = (uint64_t)budget->counts->frames * PAGE_BYTES;
}

static void count_everything(struct budget *budget, const struct holdings *holdings)
{
    struct levels *const levels = &budget->levels;
    const struct page_counts *const counts = budget->counts;
    budget->resident_bytes =
        budget->outside.job_bytes + budget->outside.daemon_bytes + holdings->table_bytes +
        ((uint64_t)counts->frames + holdings->store_pages + (uint64_t)budget->reserved) *
            PAGE_BYTES;
    const uint64_t taken_bytes = budget->resident_bytes + budget->outside.reserve_bytes;
    // An order takes memory without asking, in the agent's staging area and in its buffer.
    // However small a batch is, a whole unit is evicted at once, and may first be unshared.
    budget->margin = MAX(MARGIN_BATCHES * (int64_t)levels->batch,
                         (MARGIN_BATCHES + 1) * (int64_t)(budget->unit_pages - 1));
    const int64_t room =
        ((int64_t)budget->settings->limit_bytes - (int64_t)taken_bytes) / PAGE_BYTES -
        (int64_t)holdings->unannounced_copies - budget->margin;

    levels->coming = holdings->leaving_victims + holdings->store_leaving_pages;
    const int64_t movable =
        counts->frames - counts->victims - counts->kept - counts->held + levels->coming;
    levels->coming += holdings->packing_frames;
    budget->above_floor = room + movable - floor_pages(budget);
    budget->room = room - MIN(budget->above_floor, 0);
    levels->capacity = MAX(room + movable + holdings->store_pages - holdings->store_leaving_pages,
                           floor_pages(budget));
}

void budget_update(struct budget *budget, const struct holdings *holdings)
{
    budget->frames_made = budget->counts->frames_made;
    budget->store_pages = holdings->store_pages;
    (budget->settings->scope.frames_only ? count_frames_only : count_everything)(budget, holdings);
    set_watermarks(budget, holdings->stream_window);
}

const struct levels *budget_levels(const struct budget *budget)
{
    return &budget->levels;
}

int64_t budget_room(const struct budget *budget)
{
    return budget->room - (int64_t)(budget->counts->frames_made - budget->frames_made);
}

int64_t budget_room_beside(const struct budget *budget, uint32_t store_pages)
{
    return budget_room(budget) - EXCESS(store_pages, budget->store_pages);
}

// Each page is in the staging area and the daemon at once, and the buffer may have to grow for it.
uint32_t budget_order_pages(const struct budget *budget, uint32_t buffer_pages)
{
    if (budget->settings->scope.frames_only)
        return ORDER_PAGES;
    const int64_t free_pages = budget_room(budget) + budget->margin;
    return (uint32_t)CLAMP((free_pages + buffer_pages) / 2, buffer_pages, ORDER_PAGES);
}

uint64_t budget_native_bytes(const struct budget *budget)
{
    const uint64_t limit_bytes = budget->settings->limit_bytes;
    if (budget->settings->scope.frames_only)
        return limit_bytes;
    return EXCESS(limit_bytes, limit_bytes / STARTING_SHARE + ORDER_PAGES * PAGE_BYTES);
}

uint64_t budget_resident_bytes(const struct budget *budget)
{
    return budget->resident_bytes;
}

void budget_set_outside(struct budget *budget, struct outside outside)
{
    budget->outside = outside;
}

struct outside budget_outside(const struct budget *budget)
{
    return budget->outside;
}

void budget_note_outside(struct budget *budget, int32_t pages)
{
    uint64_t *const bytes = &budget->outside.job_bytes;
    *bytes = (uint64_t)MAX((int64_t)*bytes + (int64_t)pages * PAGE_BYTES, 0);
}

void budget_reserve(struct budget *budget, int32_t pages)
{
    budget->reserved += pages;
    budget->room -= pages;
}

void budget_forget_wants(struct budget *budget)
{
    budget->levels.wanted = 0;
}

void budget_want(struct budget *budget, int64_t pages)
{
    budget->levels.wanted = MAX(budget->levels.wanted, pages);
}

bool budget_grant(struct budget *budget, uint32_t pages)
{
    const struct levels *const levels = &budget->levels;
    if (budget_room(budget) - levels->wanted >= pages)
        return true;
    // Waiters are served in turn, so there is no need to make room for all of them at once. But an
    // earlier one's wish stands: cut down, it could keep others out and set off no eviction.
    budget_want(budget, MAX(MIN(levels->wanted + pages, levels->capacity / 4), pages));
    return false;
}

int64_t budget_excess(const struct budget *budget, bool store_refuses)
{
    const struct levels *const levels = &budget->levels;
    const int64_t expected = budget_room(budget) + levels->coming;
    // With the store refusing pages, only try again for a fault that cannot do without.
    if (store_refuses)
        return levels->coming > 0 ? 0 : MIN(levels->wanted - expected, 1);
    const int64_t target = expected < levels->low_water ? levels->high_water : 0;
    const int64_t excess =
        MIN(MAX(target, levels->wanted) - expected, MOST_COMING_PAGES - levels->coming);
    // What is left over from whole orders would cost nearly as much as another.
    return excess > ORDER_PAGES ? excess - excess % ORDER_PAGES : excess;
}

void budget_note_refault(struct budget *budget, uint64_t distance, bool guessed)
{
    const uint64_t capacity = (uint64_t)budget->levels.capacity;
    const uint64_t rank =
        sizing_rank(&budget->sizing, (uint64_t)budget->counts->units_chosen * budget->unit_pages,
                    distance * budget->unit_pages, capacity);
    sizing_count(&budget->sizing, budget->counts->frames + budget->packed_standby + rank, capacity,
                 guessed);
}

// The packer's memory is taken from the frames for good, so a small limit gets no packer.
static uint32_t count_parcels(const struct budget *budget, const struct demand *demand)
{
    const struct settings *const settings = budget->settings;
    const uint64_t share =
        MIN(settings->limit_bytes / PAGE_BYTES / PARCELS_IN_MEMORY, MOST_PARCELS);
    if (share < LEAST_PARCELS || !settings->cleaner || settings->scope.frames_only ||
        demand->flushing)
        return 0;
    return 1U << (63 - __builtin_clzl(share));
}

// The dock's memory is saved up, since it is taken all at once.
static uint32_t count_dock(const struct budget *budget, const struct store_usage *usage,
                           const struct demand *demand)
{
    if (demand->stream_window < ORDER_PAGES || budget->settings->scope.frames_only ||
        budget->levels.capacity < DOCKS_IN_MEMORY * DOCK_BUFFERS)
        return 0;
    const int64_t spare = MAX(budget_room(budget) - budget->levels.wanted, 0) / 2;
    return (uint32_t)MIN(usage->dock_pages + spare, DOCK_BUFFERS);
}

// The frames get their floor whatever the limit, so the pool must leave room for it.
static uint32_t count_pool(const struct budget *budget, const struct store_usage *usage)
{
    const int64_t share = budget->levels.capacity * budget->sizing.pool_shares / SIZING_SHARES +
                          budget->packed_standby;
    if (budget->settings->scope.frames_only)
        return (uint32_t)share;
    return (uint32_t)CLAMP(usage->pool_pages + budget->above_floor, 0, share);
}

struct store_budget budget_for_store(struct budget *budget, const struct store_usage *usage,
                                     const struct demand *demand)
{
    const struct levels *const levels = &budget->levels;
    // Standby is the policy's to size, so the pool's own share is reckoned without it.
    budget->packed_standby = (uint32_t)(budget->counts->packed / usage->packing);
    struct store_usage evicted = *usage;
    evicted.pool_pages = EXCESS(usage->pool_pages, budget->packed_standby);
    if (!budget->settings->scope.frames_only)
        sizing_review(&budget->sizing, (uint64_t)levels->capacity, &evicted, &demand->typical);
    // Pages that are about to be stored are worth waiting for, since each write costs a request.
    const bool urgent =
        budget->counts->detached == 0 && (levels->wanted > 0 || budget_room(budget) < 0 ||
                                          demand->flushing || !budget->settings->cleaner);
    return (struct store_budget){
        .pool = count_pool(budget, usage),
        .pool_patience = sizing_pool_patience(usage, &demand->typical),
        .pool_gathers = budget->sizing.pool_shares >= LEAST_GATHERING_SHARES &&
                        demand->stream_window == 0 && !budget->settings->scope.frames_only,
        .read_ahead =
            LEAST_READ_AHEAD + 4 * demand->stream_pages +
            MAX(2 * budget->unit_pages, CLUSTER_PAGES) * (uint32_t)(demand->waiting_faults + 1) +
            demand->requested_pages,
        .write_batch = urgent ? 1 : levels->batch,
        .most = (uint32_t)MAX(levels->capacity - floor_pages(budget), 0),
        .parcels = count_parcels(budget, demand),
        .dock = count_dock(budget, usage, demand),
    };
}
