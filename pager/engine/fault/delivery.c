// Sends runs of pages off with the porter, and books them when it has put them in place.
#include "pager/engine/fault/delivery.h"

#include <stdlib.h>
#include <sys/mman.h>

enum {
    LEAST_PAGES = 16, // Fewer cost more to hand over than to fill.
    CRATE_PAGES = PORTER_LOADS * FILL_PAGES,
    CRATES_IN_MEMORY = 64, // A smaller limit has better use for their memory.
    IDLE_US = 50000,       // Crates that have been empty this long give their memory back.
};

struct delivery {
    struct ledger *ledger;
    struct fill fill;
    struct filling filling;
};

struct deliveries {
    struct context *context;
    struct budget *budget;
    struct filler *filler;
    bool porter_tried;
    bool pause_awaited; // In this turn.
    uint32_t first;     // They count as the porter's loads do.
    uint32_t end;
    struct delivery all[PORTER_LOADS];
    struct arena crates;  // The bytes of each.
    unsigned used_crates; // A bit for each that may hold memory.
    uint64_t sent_us;
};

struct deliveries *deliveries_create(struct context *context, struct budget *budget,
                                     struct filler *filler)
{
    struct deliveries *const deliveries = memory_allocate(sizeof *deliveries);
    if (deliveries)
        *deliveries = (struct deliveries){.context = context, .budget = budget, .filler = filler};
    return deliveries;
}

void deliveries_destroy(struct deliveries *deliveries)
{
    if (!deliveries)
        return;
    porter_destroy(deliveries->context->porter);
    deliveries->context->porter = NULL;
    arena_destroy(&deliveries->crates);
    free(deliveries);
}

// Sending

static struct porter *hire_porter(void)
{
    struct porter *const porter = porter_create();
    if (porter && porter_start(porter))
        return porter;
    porter_destroy(porter);
    return NULL;
}

static bool has_porter(struct deliveries *deliveries)
{
    struct context *const context = deliveries->context;
    if (context->settings.scope.frames_only ||
        budget_levels(deliveries->budget)->capacity < CRATES_IN_MEMORY * CRATE_PAGES)
        return false;
    if (!deliveries->porter_tried && context->has_spare_processor)
        context->porter = hire_porter();
    deliveries->porter_tried = true;
    return context->porter != NULL;
}

static bool map_crates(struct arena *crates)
{
    return (crates->base || arena_reserve(crates, CRATE_PAGES * PAGE_BYTES)) &&
           arena_extend(crates, CRATE_PAGES * PAGE_BYTES);
}

// The crate of the next delivery. NULL if there is no room for it beside the pages of `range`.
static uint8_t *take_crate(struct deliveries *deliveries, const struct ledger *ledger,
                           struct range range)
{
    const uint32_t place = deliveries->end % PORTER_LOADS;
    if (!(deliveries->used_crates & 1U << place)) {
        if (fill_room(deliveries->filler, ledger) <= FILL_PAGES + (int64_t)pages_in(range) ||
            !map_crates(&deliveries->crates))
            return NULL;
        budget_reserve(deliveries->budget, FILL_PAGES);
        deliveries->used_crates |= 1U << place;
    }
    deliveries->sent_us = deliveries->context->now_us;
    return (uint8_t *)deliveries->crates.base + (size_t)place * FILLER_BYTES;
}

// Returns how many pages it has sent.
static uint32_t send_run(struct deliveries *deliveries, struct ledger *ledger, struct range range,
                         struct filling filling)
{
    struct fill fill;
    struct load load;
    uint8_t *const crate = take_crate(deliveries, ledger, range);
    if (!crate || fill_gather(deliveries->filler, ledger, range, crate, &fill, &filling) < 0 ||
        fill.pages == 0)
        return 0;
    fill.by_porter = true;
    if (port_dispatch(ledger_port(ledger), &fill, &load) < 0)
        return 0;
    fill.pages = (uint32_t)pages_in(load.range);
    deliveries->all[deliveries->end++ % PORTER_LOADS] = (struct delivery){ledger, fill, filling};
    budget_reserve(deliveries->budget, (int32_t)fill.pages);
    porter_post(deliveries->context->porter, &load);
    return fill.pages;
}

uint64_t deliveries_send(struct deliveries *deliveries, struct layout *layout, struct range range,
                         struct filling filling)
{
    struct ledger *const ledger = layout_ledger(layout);
    if (pages_in(range) < LEAST_PAGES || !has_porter(deliveries) || !layout_settle(layout))
        return range.start;
    while (pages_in(range) >= LEAST_PAGES && deliveries->end - deliveries->first < PORTER_LOADS) {
        const uint32_t pages = send_run(deliveries, ledger, range, filling);
        if (pages == 0)
            break;
        range.start += (uint64_t)pages * PAGE_BYTES;
    }
    return range.start;
}

// Collecting

static void receive(struct deliveries *deliveries, const struct delivery *delivery, int result)
{
    result = port_receive(ledger_port(delivery->ledger), &delivery->fill, result);
    budget_reserve(deliveries->budget, -(int32_t)delivery->fill.pages);
    fill_book(deliveries->filler, delivery->ledger, &delivery->fill, (uint32_t)MAX(result, 0),
              delivery->filling);
}

static void release_idle_crates(struct deliveries *deliveries)
{
    if (deliveries->used_crates == 0 || deliveries->first != deliveries->end ||
        !context_has_reached(deliveries->context, deliveries->sent_us + IDLE_US) ||
        madvise(deliveries->crates.base, CRATE_PAGES * PAGE_BYTES, MADV_DONTNEED) != 0)
        return;
    budget_reserve(deliveries->budget, -__builtin_popcount(deliveries->used_crates) * FILL_PAGES);
    deliveries->used_crates = 0;
}

bool deliveries_collect(struct deliveries *deliveries)
{
    const uint32_t first = deliveries->first;
    for (int result; deliveries->first != deliveries->end &&
                     porter_take_back(deliveries->context->porter, &result);)
        receive(deliveries, &deliveries->all[deliveries->first++ % PORTER_LOADS], result);
    release_idle_crates(deliveries);
    return deliveries->first != first;
}

// Holding back

bool deliveries_pause(struct deliveries *deliveries, const struct port *port)
{
    const bool paused = !port->traits.events_overtake ||
                        !port_is_expecting(port, TABLE_EVERYTHING) ||
                        porter_pause(deliveries->context->porter);
    deliveries->pause_awaited |= !paused;
    return paused;
}

bool deliveries_resume(struct deliveries *deliveries)
{
    const bool awaited = deliveries->pause_awaited;
    deliveries->pause_awaited = false;
    if (!awaited && deliveries->context->porter)
        porter_resume(deliveries->context->porter);
    return !awaited;
}

static void cancel_all(struct deliveries *deliveries)
{
    porter_cancel(deliveries->context->porter);
    porter_await(deliveries->context->porter);
    deliveries_collect(deliveries);
}

void deliveries_recall(struct deliveries *deliveries, const struct port *port)
{
    if (port_is_expecting(port, TABLE_EVERYTHING))
        cancel_all(deliveries);
}

bool deliveries_help(struct deliveries *deliveries)
{
    return deliveries->first != deliveries->end && !context_failed(deliveries->context) &&
           porter_help(deliveries->context->porter);
}

bool deliveries_finish(struct deliveries *deliveries)
{
    if (deliveries->first == deliveries->end)
        return false;
    if (!context_failed(deliveries->context))
        porter_resume(deliveries->context->porter);
    while (deliveries_help(deliveries))
        continue;
    cancel_all(deliveries);
    return true;
}
