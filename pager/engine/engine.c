// The loop that gives each room its turn, and the functions that the daemon calls on the engine.
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "pager/engine/lookout.h"
#include "pager/engine/pace.h"
#include "pager/os/problem.h"

enum { SLICE_US = 1000, CHECK_PERIOD_US = 50000 };

struct engine {
    struct rooms rooms;
    struct spaces spaces;
    struct demand demand; // As of this turn.
    bool knocked;         // The caller's loop has a request to read.
    bool cut_short;       // The last slice ran out of time, and not of work.
    struct lookout lookout;
    struct pace pace;
    uint64_t check_due_us;
};

// One turn

static bool take_news(struct engine *engine)
{
    bool progress = lookout_poll(&engine->lookout, &engine->rooms, &engine->spaces);
    progress |= deliveries_collect(engine->rooms.deliveries);
    progress |= store_poll(pages_store(engine->rooms.pages));
    for_each_space(space, &engine->spaces) {
        struct link *const link = space->parts.port->link;
        progress |= space_take_news(space, &engine->spaces);
        engine->knocked |= link->connected && link->type->take_knock(link);
    }
    return !deliveries_resume(engine->rooms.deliveries) || progress;
}

// Returns whether any has finished at once.
static bool start_reads(struct rooms *rooms)
{
    struct store *const store = pages_store(rooms->pages);
    const uint32_t before = store_usage(store).reads_in_flight;
    context_allocated(&rooms->context, store_submit(store));
    return store_usage(store).reads_in_flight > before && store_poll(store);
}

static bool serve_waiters(struct engine *engine)
{
    struct rooms *const rooms = &engine->rooms;
    bool progress = false;
    budget_forget_wants(rooms->budget);
    engine->demand = (struct demand){0};
    // Requests come first, or faults would take the room that a fork is saving up.
    for_each_space(space, &engine->spaces)
        progress |= request_serve(&space->request, &engine->demand);
    inflow_begin_turn(rooms->inflow);
    for_each_space(space, &engine->spaces)
        progress |= faults_serve(space->parts.faults);
    // The space that goes first has first call on scarce room, so they take turns.
    if (progress && budget_levels(rooms->budget)->wanted > 0) {
        struct space *const first = TAILQ_FIRST(&engine->spaces.list);
        TAILQ_REMOVE(&engine->spaces.list, first, peers);
        TAILQ_INSERT_TAIL(&engine->spaces.list, first, peers);
    }
    progress |= start_reads(rooms);
    rooms_gauge_demand(rooms, &engine->demand);
    return progress;
}

static void trim_store(struct engine *engine)
{
    struct rooms *const rooms = &engine->rooms;
    struct store *const store = pages_store(rooms->pages);
    const struct store_usage usage = store_usage(store);
    const struct store_budget allowed = budget_for_store(rooms->budget, &usage, &engine->demand);
    context_call_again(&rooms->context, store_trim(store, &allowed, rooms->context.now_us));
}

static bool work_ahead(struct engine *engine)
{
    struct rooms *const rooms = &engine->rooms;
    bool progress = evictor_choose(rooms->evictor, &engine->demand);
    for_each_space(space, &engine->spaces)
        progress |= outflow_post(space->parts.outflow, &engine->demand);
    progress |= evictor_store(rooms->evictor, &engine->demand);
    trim_store(engine);
    if (progress)
        rooms_update_budget(rooms);
    for_each_space(space, &engine->spaces)
        progress |= streams_advance(space->parts.streams);
    progress |= start_reads(rooms);
    progress |= evictor_clean(rooms->evictor, &engine->demand);
    evictor_scan(rooms->evictor, false);
    return progress;
}

static void check_now_and_then(struct engine *engine)
{
#ifdef UPAGER_DEBUG
    const struct context *const context = &engine->rooms.context;
    if (context->now_us < engine->check_due_us || context_failed(context))
        return;
    const char *const problem = engine_check(engine);
    if (problem) {
        fprintf(stderr, "upager: broken invariant: %s\n", problem);
        abort();
    }
    const uint64_t cost_us = clock_now_us() - context->now_us;
    engine->check_due_us = context->now_us + MAX(CHECK_PERIOD_US, 10 * cost_us);
#else
    (void)engine;
#endif
}

static bool take_turn(struct engine *engine)
{
    struct rooms *const rooms = &engine->rooms;
    struct context *const context = &rooms->context;
    const uint64_t elapsed_us = context_read_clock(context) - context->began_us;
    context->deadline_us = CLOCK_NEVER;
    policy_set_time(pages_policy(rooms->pages), elapsed_us / MILLISECOND_US);
    bool progress = take_news(engine);
    slots_unpin_held(rooms->pages);
    rooms_update_budget(rooms);
    progress |= serve_waiters(engine);
    usher_tend(context->usher, context->now_us);
    pace_choose_processor(&engine->pace, &engine->demand);
    progress |= work_ahead(engine);
    check_now_and_then(engine);
    return progress;
}

// A slice of turns

static uint64_t work_a_slice(struct engine *engine)
{
    const struct context *const context = &engine->rooms.context;
    const uint64_t slice_end_us = clock_now_us() + SLICE_US;
    uint64_t spin_began_us = 0; // Not 0 while spinning.
    bool worked = engine->cut_short;
    engine->cut_short = false;
    engine->knocked = false;
    while (!context_failed(context)) {
        const bool progress = take_turn(engine) || deliveries_help(engine->rooms.deliveries);
        if (engine->knocked)
            return 0;
        if (progress) {
            if (spin_began_us != 0)
                pace_note_spin(&engine->pace, true);
            spin_began_us = 0;
            worked = true;
            engine->cut_short = context->now_us >= slice_end_us;
            if (engine->cut_short)
                return 0;
        } else if (spin_began_us == 0 && worked &&
                   pace_should_spin(&engine->pace, &engine->demand)) {
            spin_began_us = context->now_us;
        } else if (spin_began_us == 0 ||
                   context->now_us >=
                       spin_began_us + pace_span_us(&engine->pace, &engine->demand)) {
            if (spin_began_us != 0)
                pace_note_spin(&engine->pace, false);
            return context->deadline_us;
        } else {
            pace_pass_time(&engine->pace, &engine->demand);
        }
    }
    return CLOCK_NEVER;
}

static void tell_agents(const struct engine *engine, bool awake)
{
    for_each_space(space, &engine->spaces) {
        struct link *const link = space->parts.port->link;
        if (link->connected)
            link->type->set_awake(link, awake);
    }
}

// A process leaves its word and then looks whether the daemon is awake. The daemon says that it is
// not and then looks for a word, so one of the two sees what the other wrote. News that waits
// behind an order is not looked for, since the end of the order wakes the daemon.
static bool may_sleep(const struct engine *engine)
{
    tell_agents(engine, false);
    for_each_space(space, &engine->spaces) {
        const struct parts *const parts = &space->parts;
        if (parts->port->gone)
            continue;
        if (order_is_done(parts->order))
            return false;
        const bool has_news =
            parts->port->type->has_news && parts->port->type->has_news(parts->port);
        if (has_news && !order_is_outstanding(parts->order))
            return false;
    }
    return true;
}

static void explain_store_failure(struct engine *engine)
{
    struct context *const context = &engine->rooms.context;
    uint64_t adopted_bytes = 0;
    for_each_space(space, &engine->spaces) {
        const struct range_set *const adopted = layout_adopted(space->parts.layout);
        for (size_t i = 0; i < adopted->count; i++)
            adopted_bytes += adopted->ranges[i].end - adopted->ranges[i].start;
    }
    store_explain(pages_store(engine->rooms.pages), context->trouble, adopted_bytes,
                  context->failure);
    context->health = HEALTH_FAILED;
}

uint64_t engine_work(struct engine *engine)
{
    tell_agents(engine, true);
    uint64_t due_us = work_a_slice(engine);
    if ((due_us != 0 || context_failed(&engine->rooms.context)) &&
        deliveries_finish(engine->rooms.deliveries))
        due_us = 0;
    if (engine->rooms.context.health == HEALTH_STORE_FAILED)
        explain_store_failure(engine);
    usher_flush(engine->rooms.context.usher);
    if (engine_failure(engine))
        return CLOCK_NEVER;
    return due_us != 0 && may_sleep(engine) ? due_us : 0;
}

// The rest of engine.h

struct engine *engine_create(const struct settings *settings, const struct store_config *store,
                             const struct observer *observer, char problem[WIRE_TEXT_BYTES])
{
    struct engine *const engine = memory_allocate(sizeof *engine);
    if (!engine) {
        if (store->backing)
            store->backing->type->destroy(store->backing);
        refuse(problem, OUT_OF_MEMORY);
        return NULL;
    }
    TAILQ_INIT(&engine->spaces.list);
    const int result = rooms_open(&engine->rooms, settings, store, observer);
    if (result == -ENOMEM)
        refuse(problem, OUT_OF_MEMORY);
    else if (result < 0)
        refuse(problem, "the pager cannot start: %s", strerror(-result));
    if (result < 0) {
        engine_destroy(engine);
        return NULL;
    }
    pace_open(&engine->pace, &engine->rooms, &engine->spaces);
    return engine;
}

void engine_destroy(struct engine *engine)
{
    if (!engine)
        return;
    pace_close(&engine->pace);
    while (!TAILQ_EMPTY(&engine->spaces.list))
        spaces_remove(&engine->spaces, TAILQ_FIRST(&engine->spaces.list));
    rooms_close(&engine->rooms);
    free(engine);
}

int engine_fd(const struct engine *engine)
{
    return engine->rooms.epoll_fd;
}

const char *engine_failure(const struct engine *engine)
{
    return engine->rooms.context.health == HEALTH_FAILED ? engine->rooms.context.failure : NULL;
}

void engine_dismiss(struct engine *engine)
{
    context_fail(&engine->rooms.context, "the job is over");
    deliveries_finish(engine->rooms.deliveries);
    for_each_space(space, &engine->spaces) {
        struct link *const link = space->parts.port->link;
        if (link->connected)
            link->type->dismiss(link);
    }
}

void engine_stop_observing(struct engine *engine)
{
    engine->rooms.context.observer = (struct observer){0};
}

void engine_set_limit(struct engine *engine, uint64_t limit_bytes)
{
    engine->rooms.context.settings.limit_bytes = limit_bytes;
}

void engine_set_unpaged(struct engine *engine, uint64_t job_bytes, uint64_t daemon_bytes,
                        uint64_t reserve_bytes)
{
    budget_set_outside(engine->rooms.budget,
                       (struct outside){job_bytes, daemon_bytes + FILLER_BYTES, reserve_bytes});
}

uint64_t engine_native_bytes(const struct engine *engine)
{
    return budget_native_bytes(engine->rooms.budget);
}

uint64_t engine_immovable_bytes(const struct engine *engine)
{
    const struct page_counts *const counts = pages_counts(engine->rooms.pages);
    const uint32_t stranded = counts->victims - evictor_count_leaving(engine->rooms.evictor);
    return (uint64_t)(counts->kept + counts->held + stranded) * PAGE_BYTES;
}

uint64_t engine_overdraft_bytes(struct engine *engine)
{
    rooms_update_budget(&engine->rooms);
    return (uint64_t)MAX(-budget_room(engine->rooms.budget), 0) * PAGE_BYTES;
}

const struct upager_stats *engine_stats(struct engine *engine)
{
    return rooms_stats(&engine->rooms);
}

void engine_describe(struct engine *engine, struct wire_status *status)
{
    rooms_describe(&engine->rooms, status);
}

const char *engine_check(const struct engine *engine)
{
    return pages_check(engine->rooms.pages);
}

int engine_add_space(struct engine *engine, struct port *port, struct space **space)
{
    const bool valid = port->anchor % PAGE_BYTES == 0 && port->anchor < TABLE_END;
    *space = valid ? spaces_add(&engine->spaces, &engine->rooms, port) : NULL;
    if (*space)
        return 0;
    port->type->destroy(port);
    return valid ? -ENOMEM : -EINVAL;
}

void engine_update_books(struct engine *engine)
{
    deliveries_finish(engine->rooms.deliveries);
}

// No event tells of exit or exec, but every call fails once the address space is gone.
size_t engine_reap(struct engine *engine)
{
    for (struct space *space = TAILQ_FIRST(&engine->spaces.list), *next; space; space = next) {
        struct port *const port = space->parts.port;
        next = TAILQ_NEXT(space, peers);
        if (port->gone || port->type->check(port) == -ESRCH)
            spaces_remove(&engine->spaces, space);
    }
    return engine->rooms.space_count;
}

static bool is_stranger(const struct port *port)
{
    return port->view->pid == 0 && !port->gone;
}

bool engine_has_strangers(const struct engine *engine)
{
    for_each_space(space, &engine->spaces)
        if (is_stranger(space->parts.port))
            return true;
    return false;
}

void engine_identify(struct engine *engine, pid_t pid)
{
    for_each_space(space, &engine->spaces) {
        struct port *const port = space->parts.port;
        if (is_stranger(port) && port->type->identify && port->type->identify(port, pid))
            return;
    }
}

struct space *engine_space_with_cookie(const struct engine *engine, uint64_t cookie)
{
    return spaces_find(&engine->spaces, cookie);
}

// A reader of /proc can keep an address space alive for a moment after exec: take the newest.
static struct space *newest_of(const struct engine *engine, pid_t pid, bool even_gone)
{
    struct space *found = NULL;
    for_each_space(space, &engine->spaces) {
        const struct port *const port = space->parts.port;
        if (port->view->pid == pid && (even_gone || !port->gone) &&
            (!found || space->serial > found->serial))
            found = space;
    }
    return found;
}

struct space *engine_space_of(const struct engine *engine, pid_t pid)
{
    return newest_of(engine, pid, false);
}

uint64_t engine_mapped_bytes_of(const struct engine *engine, pid_t pid)
{
    const struct space *const space = newest_of(engine, pid, true);
    return space ? space_summarize(space).mapped_bytes : 0;
}
