// A fault, from top to bottom: it joins a list, and at each turn `serve` looks it up afresh, so
// that nothing about it can go stale. It is one of three kinds:
//
//   The page is missing      Ask the store, wait for room, fill its unit, and book it.
//   It is write-protected    Wait for room if it is shared, and lift the protection.
//   It is mapped, we think   It has been since the fault, or else it was discarded and is zeros.
//
// While the porter has a load for its page, it waits for that to be booked.
#include "pager/engine/fault/fault.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "pager/engine/fault/cluster.h"
#include "pager/engine/fault/stagger.h"

enum { MOST_ALTERNATIONS = 256, LEAST_PINS = 32, PINS_A_WAITER = 8, MATES_A_PIN = 16 };

struct inflow {
    struct context *context;
    struct budget *budget;
    struct filler *filler;
    size_t waiting;
    uint64_t waiting_since_us;
    bool has_served;
    struct typical_latency typical;
    struct latency latency;
    struct stagger stagger;
};

struct fault {
    uint64_t address;
    uint64_t read_us;
    uint64_t ticket; // From arm_before_fill, or 0.
    mates_t mates;   // The pages that are to come with it.
    bool write;
    bool protection;
    bool by_agent;
    bool waited_for_device;
    bool delivered;   // The porter has had a load for its page.
    bool passed_over; // By the stagger.
    bool followed;    // The prefetcher has seen it.
    bool stray;       // And found it in no stream.
};

struct faults {
    struct inflow *inflow;
    struct fault_parts parts;
    struct layout *layout;
    struct ledger *ledger;
    struct port *port;
    struct clusters *clusters; // NULL where nothing may be guessed.
    struct fault *list;
    size_t count;
    size_t capacity;
    uint64_t served;
    uint64_t last_loaded[2];
    uint32_t alternations; // Faults in a row on those two by turns.
};

// Arriving

static bool make_room_in_list(struct faults *faults)
{
    if (faults->count < faults->capacity)
        return true;
    const size_t capacity = MAX(2 * faults->capacity, 8);
    struct fault *const list = memory_allocate(capacity * sizeof *list);
    if (!list)
        return false;
    if (faults->count > 0)
        memcpy(list, faults->list, faults->count * sizeof *list);
    free(faults->list);
    faults->list = list;
    faults->capacity = capacity;
    return true;
}

void faults_add(struct faults *faults, const struct news *news)
{
    struct inflow *const inflow = faults->inflow;
    struct context *const context = inflow->context;
    const uint64_t address = news->range.start;
    // Threads meet on a page, and a signal makes one fault again. One answer wakes them all.
    for (struct fault *twin = faults->list; twin != faults->list + faults->count; twin++) {
        if (twin->address == address && twin->protection == news->protection) {
            twin->write |= news->write;
            twin->by_agent |= news->by_agent;
            return;
        }
    }
    if (!context_allocated(context, make_room_in_list(faults)))
        return;
    faults->list[faults->count++] = (struct fault){.address = address,
                                                   .read_us = context->now_us,
                                                   .write = news->write,
                                                   .protection = news->protection,
                                                   .by_agent = news->by_agent};
    if (inflow->waiting++ == 0)
        inflow->waiting_since_us = context->now_us;
    const pid_t pid = faults->port->view->pid;
    if (context->observer.fault_waiting && pid != 0 && !news->by_agent)
        context->observer.fault_waiting(context->observer.context, pid, news->tid, address);
}

// Leaving

static void count(struct faults *faults, struct event event)
{
    struct upager_stats *const stats = &faults->inflow->context->stats;
    uint64_t *const counters[] = {[EVENT_ZERO_FAULT] = &stats->zero_faults,
                                  [EVENT_SOFT_FAULT] = &stats->soft_faults,
                                  [EVENT_MAJOR_FAULT] = &stats->major_faults,
                                  [EVENT_WRITE_FAULT] = &stats->write_faults};
    ++*counters[event.kind];
    faults->served++;
    faults->inflow->has_served = true;
    streams_tick(faults->parts.streams);
    ledger_observe(faults->ledger, event);
}

static void count_served(struct faults *faults, const struct fault *fault, enum event_kind kind,
                         uint64_t refault_distance)
{
    struct inflow *const inflow = faults->inflow;
    const uint64_t waited_us = context_read_clock(inflow->context) - fault->read_us;
    const uint32_t latency_us = (uint32_t)MIN(waited_us, UINT32_MAX);
    latency_add(&inflow->latency, latency_us);
    inflow->context->stats.pool_faults += kind == EVENT_MAJOR_FAULT && !fault->waited_for_device;
    if (fault->mates == 0) // The cost of one page is wanted.
        typical_latency_add(&inflow->typical, kind, fault->waited_for_device, latency_us);
    count(faults, (struct event){.kind = kind,
                                 .address = fault->address,
                                 .refault_distance = refault_distance,
                                 .latency_us = latency_us,
                                 .write = fault->write});
}

// Whether a call's result ends the wait. Where the mapping is gone, the thread finds out for
// itself.
static bool concludes(const struct faults *faults, const struct fault *fault, int result)
{
    struct port *const port = faults->port;
    if (result == -EEXIST || result == -ENOENT)
        port->type->wake(port, page_at(fault->address));
    else if (result == -EAGAIN || result == -ENOMEM)
        return false;
    else if (result < 0 && result != -ESRCH)
        context_fail(port->context, "the kernel refused the page at %#lx of process %d: %s",
                     fault->address, port->view->pid, strerror(-result));
    return true;
}

// Room comes from the agent, so the agent must never wait for it.
static bool has_room(const struct faults *faults, const struct fault *fault, uint32_t frames)
{
    return frames == 0 || fault->by_agent || budget_grant(faults->inflow->budget, frames);
}

// The page is missing

// Under protection tracking, a page that is read must be read-only by the time that it appears.
static bool is_armed(const struct faults *faults, struct fault *fault)
{
    const int *const protections = faults->inflow->context->tracker->protections;
    if (!protections || fault->write || fault->by_agent || !faults->port->link->connected ||
        protections[CLASS_REFERENCED] == protections[CLASS_REFERENCED | CLASS_MODIFIED] ||
        ranges_hold(ledger_kept(faults->ledger), fault->address))
        return true;
    if (fault->ticket == 0)
        fault->ticket = arm_before_fill(faults->parts.armoury, fault->address);
    return arm_is_done(faults->parts.armoury, fault->ticket);
}

// A unit that is wanted again before all of it has gone would be left half evicted.
static void rescue_victims(const struct faults *faults, struct range unit)
{
    if (pages_in(unit) == 1 || order_covers(faults->parts.order, unit))
        return;
    for_each_page(address, faults->ledger, unit) {
        const struct page page = page_find(faults->ledger, address);
        if (page.state == PAGE_VICTIM && page.frame->sharers == 1)
            page_reprieve(page.frame);
    }
}

// A page that is evicted before its thread has used it would be faulted on for ever.
static void shelter(struct faults *faults, const struct frame *frame, uint32_t mates)
{
    struct pages *const pages = ledger_pages(faults->ledger);
    uint64_t *const loaded = faults->last_loaded;
    // With young=off a page starts with R clear. By now the one before has had its first use.
    const struct frame *const previous = frame_at(faults->ledger, loaded[0]);
    if (previous && !(frame_class(previous) & CLASS_REFERENCED) &&
        !policy_is_adaptive(pages_policy(pages)))
        page_arm(previous);
    faults->alternations = frame->address == loaded[1] ? faults->alternations + 1 : 0;
    loaded[1] = loaded[0];
    loaded[0] = frame->address;
    // A pin that outlasted the page's probation would promote it, or split its mates' run.
    const uint32_t span =
        LEAST_PINS / (1 + mates / MATES_A_PIN) + PINS_A_WAITER * (uint32_t)faults->inflow->waiting;
    // Exact mode steps in only when one access needs two pages that keep evicting each other.
    if (!faults->inflow->context->settings.scope.exact || faults->alternations >= MOST_ALTERNATIONS)
        frame_pin_recent(frame, span);
    else
        slots_unpin_recent(pages);
}

static void note_arrival(struct faults *faults, const struct fault *fault, struct page was,
                         uint64_t distance)
{
    const struct frame *const frame = frame_at(faults->ledger, fault->address);
    if (!frame_is_mapped(frame)) { // It was there, but not on the books.
        faults->port->type->wake(faults->port, page_at(fault->address));
        return;
    }
    const bool soft = was.frame || (was.packed && !fault->waited_for_device);
    if (was.state != PAGE_STANDBY && !was.packed)
        shelter(faults, frame, (uint32_t)__builtin_popcountl(fault->mates));
    if (page_is_evicted(was))
        budget_note_refault(faults->inflow->budget, distance, false);
    const enum event_kind known = soft ? EVENT_SOFT_FAULT : EVENT_MAJOR_FAULT;
    count_served(faults, fault, was.state == PAGE_ZEROS ? EVENT_ZERO_FAULT : known, distance);
}

// Returns where the filling stopped. If the rest of the unit is in the way, the page comes alone.
static uint64_t fill_unit(const struct faults *faults, const struct fault *fault, struct range unit,
                          int *result)
{
    struct filler *const filler = faults->inflow->filler;
    const struct filling filling = {
        .write = fault->write, .stray = fault->stray, .faulted = fault->address};
    *result = layout_clip(faults->layout, fault->address, &unit);
    if (*result < 0)
        return unit.start;
    const uint64_t reached = fill_range(filler, faults->layout, unit, filling, result);
    if ((*result == -ENOENT || *result == -EBUSY) && reached <= fault->address)
        return fill_range(filler, faults->layout, page_at(fault->address), filling, result);
    return reached;
}

// A fault that belongs to no stream may bring its neighbours along.
static void guess_from(const struct faults *faults, struct fault *fault)
{
    fault->stray = !streams_follow(faults->parts.streams, fault->address, fault->write);
    if (!faults->clusters)
        return;
    clusters_learn(faults->clusters, fault->address);
    if (fault->stray)
        fault->mates = clusters_choose(faults->clusters, fault->address, fault->waited_for_device);
    if (fault->mates != 0)
        streams_widen(faults->parts.streams, fault->address,
                      cluster_span(fault->address, fault->mates));
}

static void bring_mates(const struct faults *faults, const struct fault *fault, mates_t mates)
{
    if (mates != 0)
        clusters_map(faults->clusters, fault->address, mates, fault->write);
}

static bool serve_missing(struct faults *faults, struct fault *fault)
{
    struct context *const context = faults->inflow->context;
    if (!ranges_hold(layout_adopted(faults->layout), fault->address))
        layout_follow_growth(faults->layout, fault->address);
    const struct range unit = layout_unit(faults->layout, fault->address);
    bool ready;
    const uint32_t frames = fill_prepare(faults->ledger, unit, false, &ready);
    fault->waited_for_device |= !ready;
    if (!fault->followed && !fault->by_agent)
        guess_from(faults, fault);
    fault->followed = true;
    const bool armed = is_armed(faults, fault);
    if (!has_room(faults, fault, frames) || !ready || !armed ||
        (context->settings.scope.exact && !fault->by_agent && !order_is_idle(faults->parts.order)))
        return false;
    if (fault->waited_for_device && !stagger_admits(&faults->inflow->stagger, &fault->passed_over))
        return false;
    streams_catch_up(faults->parts.streams, fault->address);
    const mates_t near = fault->mates & cluster_near(fault->address);
    bring_mates(faults, fault, near);
    rescue_victims(faults, unit);
    if (pages_in(unit) == 1)
        usher_foretell(context->usher, fault->address);

    const struct page page = page_find(faults->ledger, fault->address);
    const uint64_t distance = pages_refault_distance(ledger_pages(faults->ledger), page);
    int result;
    if (fill_unit(faults, fault, unit, &result) > fault->address) {
        if (fault->waited_for_device)
            stagger_take_place(&faults->inflow->stagger);
        note_arrival(faults, fault, page, distance);
        bring_mates(faults, fault, fault->mates & ~near); // While the thread works on those.
        return true;
    }
    if (result == 0) // A block that was ready has been let go since.
        context_call_again(context, context->now_us);
    return result < 0 && concludes(faults, fault, result);
}

// The page is write-protected

static uint32_t count_shared(const struct ledger *ledger, struct range range)
{
    uint32_t shared = 0;
    for_each_page(address, ledger, range) {
        const struct frame *const frame = frame_at(ledger, address);
        shared += frame_is_mapped(frame) && frame->sharers > 1;
    }
    return shared;
}

// The porter's pages will be booked as protected, so they must stay so until then.
static bool must_stay_protected(const struct faults *faults, struct range range)
{
    return order_blocks_writes(faults->parts.order, range) ||
           port_is_expecting(faults->port, range);
}

static bool serve_protected(struct faults *faults, const struct fault *fault)
{
    struct order *const order = faults->parts.order;
    const struct range unit = layout_unit(faults->layout, fault->address);
    const uint32_t shared = count_shared(faults->ledger, unit);
    // The agent may still be unsharing for an earlier order, and cannot wait for this one.
    if (order_blocks_writes(order, unit) && fault->by_agent && order_pause(order) &&
        order_is_paused(order))
        order_cancel(order);
    if (must_stay_protected(faults, unit) || !has_room(faults, fault, shared))
        return false;
    struct range window = streams_write_window(faults->parts.streams, fault->address);
    if (must_stay_protected(faults, window) ||
        count_shared(faults->ledger, window) > MAX(budget_room(faults->inflow->budget), 0))
        window = unit;
    int result = fill_allow_writes(faults->ledger, window);
    if (result == -ENOENT && pages_in(window) > 1)
        result = fill_allow_writes(faults->ledger, page_at(fault->address));
    if (result == 0 && shared == 0)
        filler_note_write_fault(faults->inflow->filler);
    if (result == 0)
        count_served(faults, fault, EVENT_WRITE_FAULT, EVENT_NO_DISTANCE);
    return concludes(faults, fault, result);
}

// The page is on the books as mapped, or must stay off them

// Any thread may read the agent's memory, which is never paged.
static bool is_agents(const struct faults *faults, uint64_t address)
{
    return range_holds(faults->port->link->block, address) &&
           !ranges_hold(layout_adopted(faults->layout), address);
}

static bool serve_mapped(struct faults *faults, const struct fault *fault)
{
    // An order may just have taken the page. The agent itself faults only before it starts on one.
    struct order *const order = faults->parts.order;
    if (order_is_outstanding(order) &&
        !(fault->by_agent && order_pause(order) && order_is_paused(order)))
        return false;
    const int result =
        port_fill(faults->port, &(struct fill){.address = fault->address, .pages = 1});
    order_resume(order);
    const struct frame *frame = result > 0 ? frame_at(faults->ledger, fault->address) : NULL;
    if (frame && (frame = page_unshare(faults->ledger, frame)))
        frame_touch(frame, true);
    return concludes(faults, fault, result);
}

// Returns whether the fault is over.
static bool serve(struct faults *faults, struct fault *fault)
{
    if (!layout_settle(faults->layout))
        return false;
    if (fault->address >= TABLE_END)
        return concludes(faults, fault, -ERANGE);
    if (port_is_expecting(faults->port, page_at(fault->address))) {
        fault->delivered = true;
        return false;
    }
    if (fault->protection)
        return serve_protected(faults, fault);
    if (fault->delivered) // If the page is still missing, or again, the thread faults anew.
        return concludes(faults, fault, -EEXIST);
    if (ledger_is_provisional(faults->ledger))
        return false;
    if (frame_is_mapped(frame_at(faults->ledger, fault->address)) ||
        is_agents(faults, fault->address))
        return serve_mapped(faults, fault);
    return serve_missing(faults, fault);
}

static void end_waits(struct faults *faults, size_t remaining)
{
    if (remaining == faults->count)
        return;
    inflow_count_stall(faults->inflow);
    faults->inflow->waiting -= faults->count - remaining;
    faults->count = remaining;
}

bool faults_serve(struct faults *faults)
{
    const size_t before = faults->count;
    size_t remaining = 0;
    for (size_t i = 0; i < before; i++)
        if (!serve(faults, &faults->list[i]))
            faults->list[remaining++] = faults->list[i];
    end_waits(faults, remaining);
    return remaining < before || faults->inflow->stagger.holding;
}

int faults_touch(struct faults *faults, uint64_t address, bool write)
{
    struct context *const context = faults->inflow->context;
    const struct frame *const frame = frame_at(faults->ledger, address);
    arm_note_change(faults->parts.armoury);
    if (!frame_is_mapped(frame) || frame->state == PAGE_VICTIM || (frame->pins & PIN_KEPT))
        return PROT_READ | PROT_WRITE;
    const bool soft = !(frame_class(frame) & CLASS_REFERENCED);
    frame_touch(frame, write && !context_chance(context, context->settings.missed_writes_percent));
    count(faults, (struct event){.kind = soft ? EVENT_SOFT_FAULT : EVENT_WRITE_FAULT,
                                 .address = address,
                                 .refault_distance = EVENT_NO_DISTANCE,
                                 .write = write});
    const unsigned seen = CLASS_REFERENCED | (write ? CLASS_MODIFIED : 0);
    return context->tracker->protections[frame_class(frame) | seen];
}

// The inflow and its faults

struct inflow *inflow_create(struct context *context, struct budget *budget, struct filler *filler)
{
    struct inflow *const inflow = memory_allocate(sizeof *inflow);
    if (inflow)
        *inflow =
            (struct inflow){context, budget, filler,
                            .typical = typical_latency_assume(context->settings.emulated_us[0])};
    return inflow;
}

void inflow_begin_turn(struct inflow *inflow)
{
    stagger_begin_turn(&inflow->stagger, inflow->waiting);
}

void inflow_describe(const struct inflow *inflow, struct demand *demand)
{
    demand->waiting_faults = inflow->waiting;
    demand->typical = inflow->typical;
}

bool inflow_has_served(const struct inflow *inflow)
{
    return inflow->has_served;
}

void inflow_count_stall(struct inflow *inflow)
{
    if (inflow->waiting > 0)
        inflow->context->stats.stalled_us += inflow->context->now_us - inflow->waiting_since_us;
    inflow->waiting_since_us = inflow->context->now_us;
}

const struct latency *inflow_latency(const struct inflow *inflow)
{
    return &inflow->latency;
}

struct faults *faults_create(struct inflow *inflow, struct fault_parts parts)
{
    struct layout *const layout = order_layout(parts.order);
    struct faults *const faults = memory_allocate(sizeof *faults);
    if (!faults)
        return NULL;
    *faults = (struct faults){inflow, parts, layout, layout_ledger(layout),
                              .port = ledger_port(layout_ledger(layout))};
    if (streams_are_enabled(parts.streams) &&
        !(faults->clusters = clusters_create(layout, inflow->budget, inflow->filler))) {
        free(faults);
        return NULL;
    }
    return faults;
}

void faults_destroy(struct faults *faults)
{
    if (!faults)
        return;
    end_waits(faults, 0);
    free(faults->clusters);
    free(faults->list);
    free(faults);
}

bool faults_are_waiting(const struct faults *faults)
{
    return faults->count > 0;
}

uint64_t faults_served(const struct faults *faults)
{
    return faults->served;
}
