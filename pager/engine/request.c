// Serves requests. Like a fault, a request is tried again at each turn until it can be answered.
#include "pager/engine/request.h"

#include <errno.h>

#define UNANSWERED INT64_MIN
enum { MOST_SURVEYS = 16 };

static int64_t await_room(struct request *request)
{
    struct parts *const parts = request->parts;
    struct context *const context = &parts->rooms->context;
    struct budget *const budget = parts->rooms->budget;
    // Another thread's event can spoil the survey that the request set off.
    if (parts->surveyor.failures > 0 && request->surveys < MOST_SURVEYS) {
        context_call_again(context, context->now_us + MILLISECOND_US);
        if (!layout_is_quiet(parts->layout))
            return UNANSWERED;
        request->surveys++;
        if (!survey(&parts->surveyor, SURVEY_ADOPT))
            return UNANSWERED;
    }
    if (ledger_is_provisional(parts->ledger))
        return UNANSWERED;
    return budget_room(budget) >= 0 || budget_grant(budget, 1) ? 0 : UNANSWERED;
}

static int64_t prepare_fork(struct request *request)
{
    const struct parts *const parts = request->parts;
    if (port_can_delay_copies(parts->port))
        return fork_protect(&parts->lineage) ? 0 : UNANSWERED;
    // Nothing will stop the copies from being made, so there must be room for them first.
    struct budget *const budget = parts->rooms->budget;
    const struct levels *const levels = budget_levels(budget);
    const struct page_counts *const counts = pages_counts(parts->rooms->pages);
    const int64_t needed = MIN((int64_t)ledger_counts(parts->ledger).mapped, levels->capacity / 2);
    const bool all_gone =
        counts->frames == counts->victims + counts->kept + counts->held && levels->coming == 0;
    if (budget_room(budget) >= needed || all_gone)
        return 0;
    budget_want(budget, MIN(needed, budget_room(budget) + levels->batch));
    return UNANSWERED;
}

// Maps the rest of the request's range, a piece at a time.
static int64_t bring_in(struct request *request, bool write)
{
    const struct parts *const parts = request->parts;
    const struct rooms *const rooms = parts->rooms;
    const struct filling filling = {.write = write, .guessed = !write, .requested = true};
    const uint32_t unit = rooms->context.unit_pages;
    const uint64_t units = MAX(MIN(budget_levels(rooms->budget)->batch, FILL_PAGES) / unit, 1);
    for (struct range *const left = &request->left; !range_is_empty(*left);) {
        const struct range piece = {left->start,
                                    MIN(left->start + units * unit * PAGE_BYTES, left->end)};
        bool ready;
        const uint32_t frames = fill_prepare(parts->ledger, piece, false, &ready);
        request->demand->requested_pages += (uint32_t)pages_in(piece);
        if ((frames > 0 && !budget_grant(rooms->budget, frames)) || !ready ||
            !order_is_idle(parts->order))
            return UNANSWERED;
        int result;
        left->start = fill_range(rooms->filler, parts->layout, piece, filling, &result);
        if (result == -EBADMSG)
            return -EIO;
        if (left->start < piece.end)
            return result == -ENOENT ? -EFAULT : UNANSWERED;
    }
    return 0;
}

static void keep_frames(struct ledger *ledger, struct range range)
{
    for_each_page(address, ledger, range)
        if (frame_at(ledger, address))
            page_keep(ledger, frame_at(ledger, address));
}

static int64_t make_writable(const struct request *request)
{
    ranges_for_each_inside(part, layout_adopted(request->parts->layout), request->range) {
        const int result = fill_allow_writes(request->parts->ledger, part);
        if (result == -EAGAIN || result == -ENOMEM)
            return UNANSWERED;
    }
    return 0;
}

// Brings back only the pages that hold data, and does not wait for room.
static int64_t keep(struct request *request)
{
    const struct parts *const parts = request->parts;
    struct ledger *const ledger = parts->ledger;
    const struct filling filling = {.write = true, .requested = true};
    if (order_is_outstanding(parts->order) || ledger_is_provisional(ledger))
        return UNANSWERED;
    if (request->message.value == WIRE_KEEP_ALWAYS) {
        // A child must keep it too, even one that is forked before anything is paged.
        survey_follow_forks(&parts->surveyor);
        context_allocated(ledger_context(ledger), ledger_set_kept(ledger, request->range, true));
    }
    ranges_for_each_inside(part, layout_adopted(parts->layout), request->range)
        context_allocated(ledger_context(ledger), ledger_set_kept(ledger, part, true));
    ranges_for_each_inside(part, ledger_kept(ledger), request->range)
        keep_frames(ledger, part);
    for_each_page(address, ledger, request->left) {
        bool ready;
        int result;
        request->left.start = address;
        fill_prepare(ledger, page_at(address), false, &ready);
        const uint64_t reached =
            fill_range(parts->rooms->filler, parts->layout, page_at(address), filling, &result);
        if (reached == address && result != -ENOENT)
            return UNANSWERED;
    }
    return make_writable(request);
}

static int64_t pin(struct request *request)
{
    const struct parts *const parts = request->parts;
    const struct rooms *const rooms = parts->rooms;
    if (!request->begun) {
        if (order_is_outstanding(parts->order))
            return UNANSWERED;
        uint64_t pages =
            pages_counts(rooms->pages)->kept + LEAST_REGION_FRAMES * rooms->context.unit_pages;
        ranges_for_each_outside(part, ledger_kept(parts->ledger), request->range)
            pages += pages_in(part);
        if (pages > (uint64_t)budget_levels(rooms->budget)->capacity ||
            !ledger_set_kept(parts->ledger, request->range, true))
            return -ENOMEM;
        keep_frames(parts->ledger, request->range);
        request->begun = true;
    }
    const int64_t result = bring_in(request, true);
    return result == 0 ? make_writable(request) : result;
}

static int64_t unpin(struct request *request)
{
    struct ledger *const ledger = request->parts->ledger;
    if (!ledger_set_kept(ledger, request->range, false))
        return -ENOMEM;
    for_each_page(address, ledger, request->range)
        if (frame_at(ledger, address))
            frame_set_pins(frame_at(ledger, address), PIN_KEPT, false);
    return 0;
}

static int64_t prefetch(struct request *request)
{
    const struct rooms *const rooms = request->parts->rooms;
    const int64_t most = budget_levels(rooms->budget)->capacity - pages_counts(rooms->pages)->kept;
    if (!request->begun)
        request->left.end =
            MIN(request->left.end, request->left.start + (uint64_t)most * PAGE_BYTES);
    request->begun = true;
    return bring_in(request, false);
}

static int64_t refuse_if_kept(struct request *request)
{
    const struct range_set *const kept = ledger_kept(request->parts->ledger);
    return range_is_empty(ranges_first_inside(kept, request->range)) ? 0 : -EBUSY;
}

static bool has_victim(const struct ledger *ledger, struct range range)
{
    for_each_page(address, ledger, range)
        if (page_find(ledger, address).state == PAGE_VICTIM)
            return true;
    return false;
}

static int64_t evict(struct request *request)
{
    const struct rooms *const rooms = request->parts->rooms;
    if (refuse_if_kept(request) < 0)
        return -EBUSY;
    if (!request->begun)
        evictor_choose_range(rooms->evictor, request->parts->ledger, request->range);
    request->begun = true;
    request->demand->flushing = true;
    // A job's other processes may never stop making victims, so it waits only for its own range.
    if (!rooms->context.settings.scope.library_calls)
        return pages_refusal(rooms->pages) == 0 &&
                       has_victim(request->parts->ledger, request->range)
                   ? UNANSWERED
                   : 0;
    const struct store_usage usage = store_usage(pages_store(rooms->pages));
    if (usage.write_error < 0)
        return usage.write_error;
    if (pages_counts(rooms->pages)->victims > 0 || usage.leaving_pages > 0)
        return UNANSWERED;
    return pages_refusal(rooms->pages);
}

static int64_t describe_page(struct request *request)
{
    const struct rooms *const rooms = request->parts->rooms;
    evictor_scan(rooms->evictor, true);
    const struct page page =
        page_find(request->parts->ledger, range_of_pages(request->message.address, 1).start);
    struct upager_page *const answer = &request->answer.page;
    *answer = (struct upager_page){.state = UPAGER_PAGE_ABSENT};
    if (page.frame)
        *answer = (struct upager_page){.state = frame_is_mapped(page.frame) ? UPAGER_PAGE_MAPPED
                                                                            : UPAGER_PAGE_STANDBY,
                                       .referenced = frame_class(page.frame) & CLASS_REFERENCED,
                                       .modified = frame_class(page.frame) & CLASS_MODIFIED,
                                       .pinned = page.frame->pins & PIN_KEPT};
    else if (page.state == PAGE_STORED)
        answer->state = store_is_pooled(pages_store(rooms->pages), page.copy)
                            ? UPAGER_PAGE_COMPRESSED
                            : UPAGER_PAGE_SWAPPED;
    return 0;
}

static int64_t count(struct request *request)
{
    request->answer.stats = rooms_stats(request->parts->rooms);
    return 0;
}

static int64_t touch(struct request *request)
{
    const struct parts *const parts = request->parts;
    const struct context *const context = &parts->rooms->context;
    const uint64_t address = request->range.start;
    if (!context->tracker->protections ||
        (!ranges_hold(layout_adopted(parts->layout), address) && !frame_at(parts->ledger, address)))
        return -EFAULT;
    // An order that is under way could undo the answer, and the thread would only fault again.
    if (order_is_outstanding(parts->order) ||
        (context->settings.scope.exact && !order_is_idle(parts->order)))
        return UNANSWERED;
    request->answer.touched = layout_unit(parts->layout, address);
    return faults_touch(parts->faults, address, request->message.value != 0);
}

static int64_t adopt_region(struct request *request)
{
    survey_announce(&request->parts->surveyor);
    return survey_adopt(&request->parts->surveyor, request->range) ? 0 : -ENOMEM;
}

// No request is looked at before the layout has settled, so there is nothing left to do.
static int64_t settle(struct request *request)
{
    (void)request;
    return 0;
}

static int64_t (*const handlers[WIRE_KIND_END])(struct request *request) = {
    [WIRE_GROWN] = await_room,
    [WIRE_FORKING] = prepare_fork,
    [WIRE_KEEP] = keep,
    [WIRE_TOUCH] = touch,
    [WIRE_SETTLE] = settle,
    [WIRE_REGION] = adopt_region,
    [WIRE_PIN] = pin,
    [WIRE_UNPIN] = unpin,
    [WIRE_PREFETCH] = prefetch,
    [WIRE_EVICT] = evict,
    [WIRE_DISCARD] = refuse_if_kept,
    [WIRE_PAGE] = describe_page,
    [WIRE_COUNTERS] = count,
};

bool request_begin(struct request *request, struct parts *parts, const struct wire_message *message)
{
    const struct settings *const settings = &parts->rooms->context.settings;
    const bool from_library = settings->scope.library_calls;
    if (message->kind >= WIRE_KIND_END || !handlers[message->kind] || request_is_waiting(request) ||
        !parts->port->link->connected || message->address >= TABLE_END ||
        message->bytes > TABLE_END - message->address ||
        (message->kind >= WIRE_REGION && message->kind != WIRE_EVICT && !from_library))
        return false;
    const uint64_t mask = (from_library ? settings->page_bytes : PAGE_BYTES) - 1;
    const struct range range = {message->address & ~mask,
                                (message->address + message->bytes + mask) & ~mask};
    *request = (struct request){.parts = parts, .message = *message, .range = range, .left = range};
    return true;
}

void request_drop(struct request *request)
{
    request->message.kind = 0;
}

bool request_serve(struct request *request, struct demand *demand)
{
    if (!request_is_waiting(request) || !layout_settle(request->parts->layout))
        return false;
    deliveries_recall(request->parts->rooms->deliveries, request->parts->port);
    const uint64_t start = request->left.start;
    request->demand = demand;
    request->answer.value = handlers[request->message.kind](request);
    if (request->answer.value == UNANSWERED)
        return request->left.start != start;
    layout_settle(request->parts->layout); // The thread wakes to find what was adopted published.
    struct link *const link = request->parts->port->link;
    link->type->answer(link, &request->answer);
    request_drop(request);
    return true;
}
