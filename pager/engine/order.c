// Builds orders for an agent, and keeps them from crossing an event. See include/channel.h.
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "pager/engine/internal.h"
#include "pager/os/maps.h"
#include "pager/os/proc.h"

enum {
    // The process's faults go unread while an order runs, and each scattered page takes a call.
    LEAST_ORDER_PAGES = 32,
    LEAST_STRAY_FAULTS = 8,
    MOST_DELAY_US = 10000,
    DEFAULT_MOST_MAPPINGS = 65530,
};

void order_enqueue(struct space *space, const struct frame *frame)
{
    struct fifo *const queue = frame->errand == ERRAND_EVICT ? &space->victims : &space->chores;
    engine_allocated(space->engine, fifo_push(queue, frame->address));
}

bool order_is_idle(const struct space *space)
{
    return !space->order.outstanding &&
           space->victims.count + space->unwritable.count + space->chores.count == 0;
}

void order_add_page(struct order *order, struct order_run page)
{
    struct order_run *const last = order->run_count ? &order->runs[order->run_count - 1] : NULL;
    if (last && page.address >= last->address && page.address < range_of_run(last).end)
        return; // It was queued twice.
    if (last && page.address == range_of_run(last).end && page.protection == last->protection &&
        page.unshare == last->unshare)
        last->pages += page.pages;
    else
        order->runs[order->run_count++] = page;
    order->page_count += page.pages;
}

// Whether the frame still needs what it was queued for.
static bool is_due(const struct engine *engine, struct frame *frame, enum errand errand)
{
    if (!frame_is_mapped(frame) || frame->errand != errand)
        return false;
    const bool referenced = frame_class(engine, frame) & CLASS_REFERENCED;
    if (errand == ERRAND_TRACK && (frame->sharers > 1 || (frame->pins & PIN_KEPT) ||
                                   (referenced && !engine->tracker->protections))) {
        frame->errand = ERRAND_NONE;
        return false;
    }
    return true;
}

size_t order_take(struct space *space, struct fifo *queue, enum errand errand, uint64_t *addresses,
                  size_t most)
{
    size_t count = 0;
    while (count < most && queue->count > 0) {
        const uint64_t address = fifo_pop(queue);
        if (is_due(space->engine, frame_at(space, address), errand))
            addresses[count++] = address;
    }
    return count;
}

// Unsharing is a write as far as the kernel knows, so it must not meet the write protection.
static void unprotect_shared_runs(struct space *space)
{
    for (uint32_t i = 0; i < space->order.run_count; i++) {
        const struct order_run *const run = &space->order.runs[i];
        if (run->unshare)
            uffd_write_protect(space->uffd, range_of_run(run), false);
    }
}

static void build_detach(struct space *space, size_t most)
{
    uint64_t addresses[ORDER_PAGES];
    const bool with_chores = space->chores.count > 0 && !space->engine->tracker->protections;
    size_t count =
        order_take(space, &space->victims, ERRAND_EVICT, addresses, with_chores ? most / 2 : most);
    space->order.victim_count = (uint32_t)count;
    if (with_chores)
        count += order_take(space, &space->chores, ERRAND_TRACK, addresses + count, most - count);
    qsort(addresses, count, sizeof *addresses, compare_uint64);
    space->order.kind = ORDER_DETACH;
    for (size_t i = 0; i < count; i++) {
        const bool forked = frame_at(space, addresses[i])->flags & FRAME_FORKED;
        order_add_page(&space->order, (struct order_run){addresses[i], 1, .unshare = forked});
    }
    unprotect_shared_runs(space);
}

static void ignore_mapping(void *context, const struct mapping *mapping)
{
    (void)context;
    (void)mapping;
}

// Each protected run may split a mapping in three, and the kernel allows only so many.
static bool is_short_of_mappings(struct space *space)
{
    struct engine *const engine = space->engine;
    char text[32];
    if (engine->most_mappings == 0)
        engine->most_mappings =
            proc_read_text(AT_FDCWD, "/proc/sys/vm/max_map_count", text, sizeof text) == 0
                ? (uint32_t)strtoul(text, NULL, 10)
                : DEFAULT_MOST_MAPPINGS;
    if (space->adopted.count > CHANNEL_RANGES / 2) // The shim would lose sight of some.
        return true;
    if (space->protections_changed < engine->most_mappings / 8)
        return false;
    space->protections_changed = 0;
    const int count = maps_for_each(space->directory, false, ignore_mapping, NULL);
    return count < 0 || (uint32_t)count > engine->most_mappings / 2;
}

static void build_protect(struct space *space)
{
    const int *const protections = space->engine->tracker->protections;
    struct order *const order = &space->order;
    order->kind = ORDER_PROTECT;
    for (size_t i = 0; i < space->fault_count && order->run_count < ORDER_PAGES / 2; i++) {
        const struct range unit = space_unit(space, space->faults[i].address);
        if (space->faults[i].arming == ARMING_WANTED)
            order->runs[order->run_count++] =
                (struct order_run){unit.start, (uint32_t)((unit.end - unit.start) / PAGE_BYTES),
                                   .protection = (uint8_t)protections[CLASS_REFERENCED]};
    }
    uint64_t addresses[ORDER_PAGES];
    const size_t count =
        order_take(space, &space->chores, ERRAND_TRACK, addresses, ORDER_PAGES - order->run_count);
    qsort(addresses, count, sizeof *addresses, compare_uint64);
    for (size_t i = 0; i < count; i++) {
        const int wanted = protections[frame_class(space->engine, frame_at(space, addresses[i]))];
        order_add_page(order, (struct order_run){addresses[i], 1, .protection = (uint8_t)wanted});
    }
    space->protections_changed += order->run_count;
    if (is_short_of_mappings(space))
        order->kind = ORDER_OPEN;
}

static bool wants_protecting(const struct space *space)
{
    if (!space->engine->tracker->protections)
        return false;
    for (size_t i = 0; i < space->fault_count; i++)
        if (space->faults[i].arming == ARMING_WANTED)
            return true;
    return space->chores.count > 0;
}

// Every agent has a transfer buffer of its own, so many agents get small orders.
static size_t order_pages(const struct engine *engine)
{
    const size_t share = (size_t)engine->budget.capacity / 8 / engine->space_count;
    const size_t wanted =
        engine->settings.exact ? ORDER_PAGES : MAX(engine->budget.batch, unit_pages(engine));
    return CLAMP(MIN(wanted, share), LEAST_ORDER_PAGES, ORDER_PAGES);
}

// An order keeps faults from being read, and each of its moves interrupts the threads that are
// running. Among scattered faults it is best run while they wait for the device anyway.
static bool is_untimely(const struct space *space)
{
    struct engine *const engine = space->engine;
    const struct budget *const budget = &engine->budget;
    const uint64_t latest_us = space->order.posted_us + MOST_DELAY_US;
    if (engine->stray_faults < LEAST_STRAY_FAULTS || budget->room <= budget->low_water / 2 ||
        budget->low_water == 0 || engine->tracker->protections || engine->waiting_faults > 0 ||
        engine->flushing || space->chores.count > ORDER_PAGES || engine->now_us >= latest_us)
        return false;
    engine_call_again(engine, latest_us);
    return true;
}

bool order_post(struct space *space)
{
    struct order *const order = &space->order;
    struct channel *const channel = space->channel;
    const bool protecting = wants_protecting(space);
    if (!channel || order->outstanding || (order_is_idle(space) && !protecting) ||
        space->unverified || is_untimely(space) || !layout_settle(space))
        return false;

    if (space->stalled && space->engine->now_us < order->posted_us + MILLISECOND_US) {
        engine_call_again(space->engine, order->posted_us + MILLISECOND_US);
        return false;
    }

    const bool protected_last = order->kind >= ORDER_PROTECT; // The kinds take turns.
    order->run_count = order->page_count = order->victim_count = 0;
    if (protecting && (!protected_last || space->victims.count + space->unwritable.count == 0))
        build_protect(space);
    else if (space->unwritable.count > 0)
        unwritable_build_order(space, order_pages(space->engine));
    else
        build_detach(space, order_pages(space->engine));
    if (order->run_count == 0)
        return true;

    order->outstanding = true;
    order->posted_us = space->engine->now_us;
    channel->order_serial++;
    channel->order_kind = order->kind;
    channel->openings = space->openings;
    channel->run_count = order->run_count;
    memcpy(channel->runs, order->runs, order->run_count * sizeof *order->runs);
    channel->order_state = ORDER_POSTED;
    channel_ring(channel);
    return true;
}

bool order_hold(struct space *space)
{
    struct order *const order = &space->order;
    if (!order->outstanding)
        return true;
    if (!space->channel)
        return false;
    order->held = channel_advance(space->channel, ORDER_POSTED, ORDER_HELD);
    const uint32_t state = space->channel->order_state;
    return order->held ||
           (order->kind == ORDER_DROP && (state == ORDER_DROPPING || state == ORDER_ABORTING));
}

void order_release(struct space *space)
{
    if (!space->order.held)
        return;
    space->order.held = false;
    space->channel->order_state = ORDER_POSTED;
    channel_ring(space->channel);
}

void order_cancel(struct space *space)
{
    struct order *const order = &space->order;
    order->outstanding = order->held = false;
    space->channel->order_state = ORDER_IDLE;
    for (const struct order_run *run = order->runs; run < order->runs + order->run_count; run++) {
        for (uint64_t address = run->address; address < range_of_run(run).end;
             address += PAGE_BYTES) {
            const struct frame *const frame = frame_at(space, address);
            if (frame && frame->errand != ERRAND_NONE)
                order_enqueue(space, frame);
        }
    }
}

static bool is_own_removal(const struct order *order, const struct uffd_msg *event)
{
    for (const struct order_run *run = order->runs; run < order->runs + order->run_count; run++)
        if (event->event == UFFD_EVENT_REMOVE && event->arg.remove.start >= run->address &&
            event->arg.remove.end <= range_of_run(run).end)
            return true;
    return false;
}

bool order_make_way(struct space *space, const struct uffd_msg *event)
{
    if (space->order.held)
        order_cancel(space);
    if (!space->order.outstanding)
        return true;
    if (is_own_removal(&space->order, event))
        return false;
    channel_advance(space->channel, ORDER_DROPPING, ORDER_ABORTING);
    unwritable_seal(space);
    return true;
}
