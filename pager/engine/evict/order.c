// The daemon's own copy of an agent's order, since nothing that the process can write is trusted.
#include "pager/engine/evict/order.h"

enum phase {
    PHASE_NONE,
    PHASE_POSTED,
    PHASE_PAUSED,
    PHASE_PRESUMED, // An ORDER_DROP whose pages are booked as stored already, dropped or not.
};

struct order {
    struct layout *layout;
    struct ledger *ledger;
    struct link *link;
    enum phase phase;
    uint64_t posted_us;
    uint32_t victim_count;
    struct batch batch;
};

struct order *order_create(struct layout *layout)
{
    struct order *const order = memory_allocate(sizeof *order);
    if (order) {
        order->layout = layout;
        order->ledger = layout_ledger(layout);
        order->link = ledger_port(order->ledger)->link;
    }
    return order;
}

struct layout *order_layout(const struct order *order)
{
    return order->layout;
}

const struct batch *order_batch(const struct order *order)
{
    return &order->batch;
}

uint64_t order_posted_us(const struct order *order)
{
    return order->posted_us;
}

bool order_is_outstanding(const struct order *order)
{
    return order->phase != PHASE_NONE;
}

bool order_is_idle(const struct order *order)
{
    return !order_is_outstanding(order) && order_count_victims(order) == 0 &&
           ledger_queue(order->ledger, QUEUE_ARMING)->count == 0;
}

bool order_covers(const struct order *order, struct range range)
{
    if (order_is_outstanding(order))
        for_each_run(run, &order->batch)
            if (!range_is_empty(range_overlap(range_of_run(run), range)))
                return true;
    return false;
}

bool order_blocks_writes(const struct order *order, struct range range)
{
    if (order->batch.kind == ORDER_DROP)
        return order_is_outstanding(order);
    const bool copies_out = ledger_port(order->ledger)->traits.copies_out;
    if (order_is_outstanding(order))
        for_each_run(run, &order->batch)
            if ((copies_out || run->intact) &&
                !range_is_empty(range_overlap(range_of_run(run), range)))
                return true;
    return false;
}

size_t order_count_victims(const struct order *order)
{
    return ledger_queue(order->ledger, QUEUE_VICTIMS)->count +
           ledger_queue(order->ledger, QUEUE_UNWRITABLE)->count +
           (order_is_outstanding(order) ? order->victim_count : 0);
}

size_t order_count_arming(const struct order *order)
{
    const bool detaching = order_is_outstanding(order) && order->batch.kind == ORDER_DETACH;
    return ledger_queue(order->ledger, QUEUE_ARMING)->count +
           (detaching ? order->batch.page_count - order->victim_count : 0);
}

static bool still_waits(const struct order *order, enum queue queue, uint64_t address)
{
    const struct page page = page_find(order->ledger, address);
    if (page.state != (queue == QUEUE_ARMING ? PAGE_ARMING : PAGE_VICTIM))
        return false;
    const bool used = frame_class(page.frame) & CLASS_REFERENCED;
    if (queue == QUEUE_ARMING && (page.frame->sharers > 1 || (page.frame->pins & PIN_KEPT) ||
                                  (used && !ledger_context(order->ledger)->tracker->protections))) {
        page_reprieve(page.frame);
        return false;
    }
    return true;
}

size_t order_take(const struct order *order, enum queue queue, size_t most, uint64_t *addresses,
                  size_t room)
{
    const struct context *const context = ledger_context(order->ledger);
    const struct fifo *const waiting = ledger_queue(order->ledger, queue);
    size_t count = 0;
    while (count < room && waiting->count > 0) {
        const bool between_units =
            count > 0 &&
            !range_holds(context_unit(context, addresses[count - 1]), fifo_peek(waiting));
        if (between_units && (count >= most || count + context->unit_pages > room))
            break;
        const uint64_t address = ledger_dequeue(order->ledger, queue);
        if (still_waits(order, queue, address))
            addresses[count++] = address;
    }
    return count;
}

void order_begin(struct order *order, enum order_kind kind)
{
    order->batch.kind = kind;
    order->batch.run_count = order->batch.page_count = order->victim_count = 0;
}

void order_add(struct order *order, struct order_run run)
{
    struct batch *const batch = &order->batch;
    struct order_run *const last = batch->run_count ? &batch->runs[batch->run_count - 1] : NULL;
    if (last && range_holds(range_of_run(last), run.address))
        return; // It was queued twice.
    if (last && run.address == range_of_run(last).end && run.protection == last->protection &&
        run.unshare == last->unshare) {
        last->pages += run.pages;
        last->intact &= run.intact; // A move of its own would cost more than it saved.
    } else {
        batch->runs[batch->run_count++] = run;
    }
    batch->page_count += run.pages;
    order->victim_count +=
        batch->kind != ORDER_PROTECT && page_find(order->ledger, run.address).state == PAGE_VICTIM;
}

void order_change_kind(struct order *order, enum order_kind kind)
{
    order->batch.kind = kind;
}

void order_post(struct order *order)
{
    if (order->batch.run_count == 0)
        return;
    order->phase = PHASE_POSTED;
    order->posted_us = ledger_context(order->ledger)->now_us;
    order->link->type->post(order->link, &order->batch);
}

void order_cancel(struct order *order)
{
    if (order->phase == PHASE_PAUSED)
        order->link->type->withdraw(order->link);
    order->phase = PHASE_NONE;
    for_each_run(run, &order->batch)
        for_each_page(address, order->ledger, range_of_run(run))
            if (frame_at(order->ledger, address))
                page_requeue(order->ledger, frame_at(order->ledger, address));
    order_begin(order, order->batch.kind);
}

bool order_pause(struct order *order)
{
    if (order->phase == PHASE_NONE || order->phase == PHASE_PAUSED)
        return true;
    if (!order->link->connected)
        return false;
    const enum pause pause = order->link->type->pause(order->link);
    if (pause == PAUSE_GRANTED && order->phase == PHASE_POSTED)
        order->phase = PHASE_PAUSED;
    return pause != PAUSE_REFUSED;
}

bool order_is_paused(const struct order *order)
{
    return order->phase == PHASE_PAUSED;
}

void order_resume(struct order *order)
{
    if (order->phase != PHASE_PAUSED)
        return;
    order->phase = PHASE_POSTED;
    order->link->type->resume(order->link);
}

// A tracker's protections are changed outside the runs, by calls that no event can fail.
bool order_interrupt(struct order *order)
{
    const struct port *const port = ledger_port(order->ledger);
    return order->phase == PHASE_POSTED && order->batch.kind == ORDER_DETACH &&
           order->link->connected && port->backlog_count == 0 &&
           !port->context->tracker->protections && order->link->type->interrupt(order->link);
}

void order_end_interruption(struct order *order)
{
    order->link->type->end_interruption(order->link,
                                        ledger_port(order->ledger)->backlog_count == 0);
}

static bool is_own_discard(const struct order *order, const struct news *event)
{
    for_each_run(run, &order->batch)
        if (event->kind == NEWS_DISCARD && event->range.start >= run->address &&
            event->range.end <= range_of_run(run).end)
            return true;
    return false;
}

// An event is about to move, copy or free pages while it is unknown which of them have been
// dropped. "Stored" is right either way, since a page that is present wins.
static void presume_dropped(struct order *order)
{
    for_each_run(run, &order->batch)
        for_each_page(address, order->ledger, range_of_run(run))
            if (page_find(order->ledger, address).state == PAGE_VICTIM)
                page_evict(order->ledger, frame_at(order->ledger, address));
    order->phase = PHASE_PRESUMED;
    layout_set_wait(order->layout, WAIT_FOR_DROP, true);
}

bool order_make_way(struct order *order, const struct news *event)
{
    if (order->phase == PHASE_PAUSED)
        order_cancel(order);
    if (order->phase == PHASE_NONE)
        return true;
    if (order->batch.kind != ORDER_DROP) {
        context_fail(ledger_context(order->ledger),
                     "a process changed its mappings while its pages were being evicted, so they "
                     "cannot be given back; please report this");
        return true;
    }
    if (is_own_discard(order, event))
        return false;
    order->link->type->cut_short(order->link);
    if (order->phase != PHASE_PRESUMED)
        presume_dropped(order);
    return true;
}

bool order_is_done(const struct order *order)
{
    return order_is_outstanding(order) && order->link->connected &&
           order->link->type->is_done(order->link);
}

bool order_is_presumed(const struct order *order)
{
    return order->phase == PHASE_PRESUMED;
}

void order_conclude(struct order *order)
{
    if (order->phase == PHASE_PRESUMED) {
        layout_set_wait(order->layout, WAIT_FOR_DROP, false);
        layout_ask_for_rescan(order->layout);
    }
    order->phase = PHASE_NONE;
    order->link->type->conclude(order->link);
}
