// An eviction, from top to bottom:
//
//   1. Choose  The policy's hand, by default the enhanced clock's, gives up a slot.
//   2. Detach  The agent takes the pages out of the mapping, and hands over their bytes.
//   3. Store   The bytes wait in a buffer for a spare moment, and then go to the store, unless it
//              has them already.
//   4. Free    The page becomes its stored copy, and its frame is room again.
//
// A victim that is intact needs no third step, and one that was on standby no second. A page that
// is being armed goes along with the victims in the second step, and stops there, on standby. If
// pages are shrinking it takes the third step too, and is packed; then it needs only the fourth
// when it is chosen.
#include "pager/engine/evict/evict.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "pager/engine/evict/cleaner.h"
#include "pager/engine/evict/drop.h"
#include "pager/engine/evict/scan.h"
#include "pager/engine/evict/stall.h"
#include "pager/engine/pages/intact.h"

enum {
    // Each order costs a waking of the agent, and each scattered page a call.
    LEAST_ORDER_PAGES = 32,
    LEAST_STRAY_FAULTS = 8,
    MOST_DELAY_US = 10000,
    // A packed victim makes room only by way of the pool, which the next turn will see.
    MOST_CHOICES_A_FRAME = 2,
    SLICE_PAGES = 2,
    STREAM_SLICE_PAGES = 16,
};

// The costs that the daemon cannot measure: the thread's own part of a fault, and a look at a
// frame.
static const double trap_us = 15;
static const double scan_us = 0.01;

struct evictor {
    struct context *context;
    struct pages *pages;
    struct budget *budget;
    struct cleaner cleaner;
    struct scanner scanner;
    LIST_HEAD(, outflow) outflows;
    size_t outflow_count;
    bool unhurried;  // Only streams are being served, so no fault minds a long turn.
    double pressure; // How often faults have lately been waiting for room, from 0 to 1.
};

struct outflow {
    struct evictor *evictor;
    LIST_ENTRY(outflow) peers;
    struct ledger *ledger;
    struct order *order;
    struct armoury *armoury;
    struct refusals refusals;
    struct stall stall;
};

// How many pages may be stored before faults are looked for again.
static uint32_t slice_pages(const struct evictor *evictor, const struct demand *demand)
{
    if (!evictor->context->settings.cleaner)
        return UINT32_MAX;
    return demand->stream_window > 0 || demand->flushing ? STREAM_SLICE_PAGES : SLICE_PAGES;
}

// 1. Choose

static void choose_slot(struct evictor *evictor, uint32_t slot, unsigned victim_class)
{
    for (bool first = true; page_choose(evictor->pages, slot, victim_class, first);)
        first = false;
}

// A page that is packed gives up its frame on the way to standby, and has none to give as a victim.
static int64_t count_doomed_frames(const struct evictor *evictor)
{
    const struct page_counts *const counts = pages_counts(evictor->pages);
    return counts->victims + (pages_pack_standby(evictor->pages) ? counts->arming : 0);
}

static void report_costs(struct evictor *evictor, const struct demand *demand)
{
    const struct store_usage usage = store_usage(pages_store(evictor->pages));
    evictor->pressure += ((budget_levels(evictor->budget)->wanted > 0) - evictor->pressure) / 16;
    const struct policy_costs costs = {demand->typical.major_us + trap_us, usage.write_us,
                                       demand->typical.soft_us + trap_us, scan_us,
                                       evictor->pressure};
    policy_set_costs(pages_policy(evictor->pages), &costs);
}

static void fail_if_starved(const struct evictor *evictor, int refusal)
{
    const struct levels *const levels = budget_levels(evictor->budget);
    if (budget_room(evictor->budget) >= levels->wanted)
        return;
    const int write_error = store_usage(pages_store(evictor->pages)).write_error;
    if (write_error == -ENOMEM || refusal == -ENOMEM)
        context_allocated(evictor->context, false);
    else if (write_error < 0)
        context_blame_store(evictor->context, TROUBLE_WRITE);
    else if (refusal == -ENOSPC && levels->coming == 0)
        context_blame_store(evictor->context, TROUBLE_FULL);
}

bool evictor_choose(struct evictor *evictor, const struct demand *demand)
{
    struct context *const context = evictor->context;
    const int refusal = pages_refusal(evictor->pages);
    fail_if_starved(evictor, refusal);
    const int64_t excess = budget_excess(evictor->budget, refusal < 0);
    if (excess <= 0 || context_failed(context))
        return false;
    report_costs(evictor, demand);
    evictor_scan(evictor, context->settings.scope.exact);
    bool progress = false;
    const int64_t goal = count_doomed_frames(evictor) + excess;
    for (int64_t left = excess * MOST_CHOICES_A_FRAME;
         left > 0 && count_doomed_frames(evictor) < goal && !context_failed(context); left--) {
        unsigned victim_class;
        const uint32_t slot = policy_evict(pages_policy(evictor->pages), &victim_class);
        if (slot == POLICY_NO_FRAME) {
            progress |= slots_unpin_recent(evictor->pages);
            break;
        }
        choose_slot(evictor, slot, victim_class);
        progress = true;
    }
    if (pages_refusal(evictor->pages) < 0)
        context_call_again(context, context->now_us + MILLISECOND_US);
    cleaner_wake(&evictor->cleaner);
    return progress;
}

void evictor_choose_range(struct evictor *evictor, struct ledger *ledger, struct range range)
{
    evictor_scan(evictor, true);
    for_each_page(address, ledger, range) {
        const struct frame *const frame = frame_at(ledger, address);
        if (!frame || frame->slot == POLICY_NO_FRAME)
            continue;
        const uint32_t slot = frame->slot;
        const unsigned victim_class = frame_class(frame);
        for_each_sibling(sibling, evictor->pages, slot)
            frame_set_pins(sibling, PIN_RECENT | PIN_HELD, false);
        policy_remove(pages_policy(evictor->pages), slot);
        choose_slot(evictor, slot, victim_class);
    }
}

// 2. Detach

static void build_detach_order(struct outflow *outflow, size_t most)
{
    struct order *const order = outflow->order;
    struct port *const port = ledger_port(outflow->ledger);
    const bool arming = !port->context->tracker->protections &&
                        ledger_queue(outflow->ledger, QUEUE_ARMING)->count > 0;
    uint64_t addresses[ORDER_PAGES];
    size_t count =
        order_take(order, QUEUE_VICTIMS, arming ? most / 2 : most, addresses, ORDER_PAGES);
    if (arming && count < most)
        count +=
            order_take(order, QUEUE_ARMING, most - count, addresses + count, ORDER_PAGES - count);
    sort_addresses(addresses, count);
    order_begin(order, ORDER_DETACH);
    for (size_t i = 0; i < count; i++) {
        const struct frame *const frame = frame_at(outflow->ledger, addresses[i]);
        order_add(order,
                  (struct order_run){addresses[i], 1,
                                     .unshare = port->traits.needs_unsharing && frame->forked,
                                     .intact = intact_victim(frame)});
    }
    // Unsharing is a write as far as the kernel knows, so it must not meet the write protection.
    for_each_run(run, order_batch(order))
        if (run->unshare)
            port->type->protect(port, range_of_run(run), false);
}

// Every agent has a buffer of its own for the bytes, so many agents get small orders.
static size_t order_size(const struct outflow *outflow)
{
    const struct evictor *const evictor = outflow->evictor;
    const struct levels *const levels = budget_levels(evictor->budget);
    const size_t share = (size_t)levels->capacity / 8 / evictor->outflow_count;
    const size_t wanted = evictor->context->settings.scope.exact
                              ? ORDER_PAGES
                              : MAX(levels->batch, evictor->context->unit_pages);
    const size_t affordable = budget_order_pages(evictor->budget, outflow->stall.buffer_pages);
    return CLAMP(MIN(wanted, MIN(share, affordable)), LEAST_ORDER_PAGES, ORDER_PAGES);
}

// Each move of an order keeps faults from being read, and interrupts the threads that are running.
// Among scattered faults it is best run while they wait for the device anyway.
static bool is_untimely(const struct outflow *outflow, const struct demand *demand)
{
    const struct evictor *const evictor = outflow->evictor;
    const uint32_t low_water = budget_levels(evictor->budget)->low_water;
    return demand->stray_faults >= LEAST_STRAY_FAULTS && demand->waiting_faults == 0 &&
           !demand->flushing && low_water > 0 && budget_room(evictor->budget) > low_water / 2 &&
           !evictor->context->tracker->protections &&
           ledger_queue(outflow->ledger, QUEUE_ARMING)->count <= ORDER_PAGES &&
           !context_has_reached(evictor->context, order_posted_us(outflow->order) + MOST_DELAY_US);
}

bool outflow_post(struct outflow *outflow, const struct demand *demand)
{
    struct order *const order = outflow->order;
    const bool protecting = arm_has_work(outflow->armoury);
    if (!ledger_port(outflow->ledger)->link->connected || order_is_outstanding(order) ||
        (order_is_idle(order) && !protecting) || ledger_is_provisional(outflow->ledger) ||
        is_untimely(outflow, demand) || !layout_settle(order_layout(order)))
        return false;
    if (outflow->stall.stalled &&
        !context_has_reached(outflow->evictor->context, order_posted_us(order) + MILLISECOND_US))
        return false;

    const bool protected_last = order_batch(order)->kind >= ORDER_PROTECT; // The kinds take turns.
    if (protecting && (!protected_last || order_count_victims(order) == 0))
        arm_build_order(outflow->armoury);
    else if (ledger_queue(outflow->ledger, QUEUE_UNWRITABLE)->count > 0)
        drop_build_order(order, &outflow->refusals, order_size(outflow));
    else
        build_detach_order(outflow, order_size(outflow));
    order_post(order);
    return true;
}

// 3. Store, and 4. Free

// A page that the store refuses stays on standby, in its buffer.
static void store_buffer(const struct frame *frame)
{
    const bool saved = pages_save_buffer(frame);
    if (saved && frame->state == PAGE_STANDBY)
        page_pack(frame);
    else if (saved)
        for (unsigned sharers = frame->sharers; sharers > 0; sharers--)
            page_evict(frame->ledger, frame);
    else if (frame->state == PAGE_DETACHED)
        page_reprieve(frame);
}

// If the packer is behind, pages are hashed and compressed on the thread that serves faults. So
// only a few are stored at each turn, between faults and while those wait for the device.
bool evictor_store(struct evictor *evictor, const struct demand *demand)
{
    const uint32_t most = slice_pages(evictor, demand);
    evictor->unhurried = demand->stream_window > 0 && demand->stray_faults == 0;
    // Passing over frames that no longer need it is progress too, since they counted as coming.
    const bool any = pages_count_unstored(evictor->pages) > 0;
    const struct frame *frame;
    for (uint32_t count = 0; count < most && (frame = pages_take_unstored(evictor->pages)); count++)
        store_buffer(frame);
    return any;
}

// The bytes exist nowhere else now, so a page that is not evicted must go on standby. Waiting for a
// spare moment costs a copy. A clean victim is probably stored already, and a shared one is still
// mapped elsewhere, so those two never wait.
static void take_bytes(const struct outflow *outflow, const struct frame *frame,
                       const uint8_t *bytes)
{
    struct ledger *const ledger = outflow->ledger;
    const bool victim = frame->state == PAGE_VICTIM;
    const bool waits = victim && frame->sharers == 1 && (frame->victim_class & CLASS_MODIFIED) &&
                       !outflow->evictor->unhurried;
    if (waits && !pages_spare(frame, bytes))
        page_detach(frame, bytes);
    else if (waits || (victim && pages_save(frame, bytes)))
        page_evict(ledger, frame);
    else if ((frame = page_unshare(ledger, frame)))
        page_to_standby(frame, bytes);
}

// Nothing that could end a page's being intact is done while an order has it.
static void take_intact(const struct outflow *outflow, const struct frame *frame)
{
    if (intact_victim(frame))
        page_evict(outflow->ledger, frame);
    else
        context_fail(
            outflow->evictor->context,
            "process %d has dropped the page at %#lx, which may have changed; please report this",
            ledger_port(outflow->ledger)->view->pid, frame->address);
}

static void absorb_refusal(struct outflow *outflow, const struct frame *frame, enum outcome outcome)
{
    const bool dropping = order_batch(outflow->order)->kind == ORDER_DROP;
    if (outcome == OUTCOME_RETRY)
        page_requeue(outflow->ledger, frame);
    else if (outcome == OUTCOME_BUSY)
        refusal_busy(&outflow->refusals, frame);
    else if (frame->state == PAGE_ARMING)
        page_reprieve(frame);
    else if (outcome == OUTCOME_HELD)
        refusal_held(&outflow->refusals, frame);
    else if (dropping)
        drop_absorb(outflow->order, &outflow->refusals, frame, outcome);
    else if (outcome == OUTCOME_UNWRITABLE && ledger_port(outflow->ledger)->traits.can_drop)
        ledger_enqueue(outflow->ledger, QUEUE_UNWRITABLE, frame->address);
    else
        refusal_abandon(&outflow->refusals, frame->address);
}

static void absorb_page(struct outflow *outflow, uint64_t address, uint32_t index)
{
    const struct link *const link = ledger_port(outflow->ledger)->link;
    const enum outcome outcome = link->type->outcome(link, index);
    const struct frame *const frame = frame_at(outflow->ledger, address);
    if (!frame_is_mapped(frame))
        return;
    if (outcome == OUTCOME_INTACT)
        take_intact(outflow, frame);
    else if (outcome == OUTCOME_DONE && order_batch(outflow->order)->kind == ORDER_DETACH)
        take_bytes(outflow, frame, link->type->bytes(link, index));
    else if (outcome == OUTCOME_DONE && frame->state == PAGE_VICTIM)
        drop_absorb(outflow->order, &outflow->refusals, frame, outcome);
    else if (frame->state != PAGE_MAPPED)
        absorb_refusal(outflow, frame, outcome);
}

static void absorb_pages(struct outflow *outflow)
{
    struct port *const port = ledger_port(outflow->ledger);
    uint32_t index = 0;
    for_each_run(run, order_batch(outflow->order))
        for (uint64_t page = 0; page < run->pages; page++)
            absorb_page(outflow, run->address + page * PAGE_BYTES, index++);
    const bool put_off = port->link->type->outcome(port->link, 0) == OUTCOME_RETRY;
    port_note(port, put_off ? -EAGAIN : 0);
    const uint32_t buffer_pages = outflow->stall.buffer_pages;
    stall_note_outcome(&outflow->stall, put_off);
    budget_note_outside(outflow->evictor->budget,
                        (int32_t)(outflow->stall.buffer_pages - buffer_pages));
}

bool outflow_absorb(struct outflow *outflow)
{
    if (!order_is_done(outflow->order))
        return false;
    if (order_batch(outflow->order)->kind >= ORDER_PROTECT)
        arm_absorb(outflow->armoury);
    else if (!order_is_presumed(outflow->order))
        absorb_pages(outflow);
    order_conclude(outflow->order);
    return true;
}

// The evictor and its outflows

struct evictor *evictor_create(struct context *context, struct pages *pages, struct budget *budget)
{
    struct evictor *const evictor = memory_allocate(sizeof *evictor);
    if (evictor)
        *evictor =
            (struct evictor){context, pages, budget,
                             .cleaner = {.context = context, .pages = pages, .budget = budget},
                             .scanner = {.context = context, .pages = pages}};
    return evictor;
}

bool evictor_clean(struct evictor *evictor, const struct demand *demand)
{
    return cleaner_work(&evictor->cleaner, slice_pages(evictor, demand));
}

void evictor_scan(struct evictor *evictor, bool forced)
{
    if (!scan_begin(&evictor->scanner, forced))
        return;
    const struct outflow *outflow;
    LIST_FOREACH(outflow, &evictor->outflows, peers)
        scan_space(order_layout(outflow->order));
    scan_end(&evictor->scanner);
}

uint32_t evictor_count_leaving(const struct evictor *evictor)
{
    size_t count = pages_counts(evictor->pages)->detached;
    const struct outflow *outflow;
    LIST_FOREACH(outflow, &evictor->outflows, peers)
        count += outflow->stall.stalled ? 0 : order_count_victims(outflow->order);
    return (uint32_t)MIN(count, pages_counts(evictor->pages)->victims);
}

uint32_t evictor_count_packing(const struct evictor *evictor)
{
    if (!pages_pack_standby(evictor->pages))
        return 0;
    const struct page_counts *const counts = pages_counts(evictor->pages);
    size_t arming = 0;
    const struct outflow *outflow;
    LIST_FOREACH(outflow, &evictor->outflows, peers)
        arming += outflow->stall.stalled ? 0 : order_count_arming(outflow->order);
    return (uint32_t)MIN(arming, counts->arming) +
           MIN(pages_count_unstored(evictor->pages), counts->standby) - counts->detached;
}

struct outflow *outflow_create(struct evictor *evictor, struct order *order,
                               struct armoury *armoury)
{
    struct outflow *const outflow = memory_allocate(sizeof *outflow);
    if (!outflow)
        return NULL;
    struct ledger *const ledger = layout_ledger(order_layout(order));
    *outflow = (struct outflow){.evictor = evictor,
                                .ledger = ledger,
                                .order = order,
                                .armoury = armoury,
                                .refusals = {.ledger = ledger, .budget = evictor->budget},
                                .stall.order = order};
    stall_note_agentless(&outflow->stall);
    LIST_INSERT_HEAD(&evictor->outflows, outflow, peers);
    evictor->outflow_count++;
    return outflow;
}

void outflow_destroy(struct outflow *outflow)
{
    if (!outflow)
        return;
    LIST_REMOVE(outflow, peers);
    outflow->evictor->outflow_count--;
    free(outflow);
}

void outflow_review(struct outflow *outflow, bool faults_waiting)
{
    stall_review(&outflow->stall, faults_waiting);
}

// An order that is neither done nor can be cancelled stays outstanding: see stall_review.
void outflow_lose_agent(struct outflow *outflow)
{
    const struct port *const port = ledger_port(outflow->ledger);
    if ((!port->gone || port->backlog_count > 0) && !outflow_absorb(outflow) &&
        order_pause(outflow->order) && order_is_paused(outflow->order))
        order_cancel(outflow->order);
    stall_note_agentless(&outflow->stall);
}

uint64_t outflow_abandoned_pages(const struct outflow *outflow)
{
    return outflow->refusals.abandoned_pages;
}
