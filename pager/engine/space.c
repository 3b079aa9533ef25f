// An address space's life, and the passing of its news to the rooms.
#include "pager/engine/space.h"

#include <errno.h>
#include <stdlib.h>

enum { MOST_NEWS = 64 };

struct space *spaces_add(struct spaces *spaces, struct rooms *rooms, struct port *port)
{
    struct space *const space =
        rooms->space_count < MOST_SPACES ? memory_allocate(sizeof *space) : NULL;
    if (!space)
        return NULL;
    if (!parts_open(&space->parts, rooms, port)) {
        parts_close(&space->parts);
        free(space);
        return NULL;
    }
    space->serial = spaces->made++;
    TAILQ_INSERT_HEAD(&spaces->list, space, peers);
    return space;
}

struct space *spaces_find(const struct spaces *spaces, uint64_t cookie)
{
    for_each_space(space, spaces)
        if (space->parts.port->cookie == cookie && !space->parts.port->gone)
            return space;
    return NULL;
}

// A port that cannot be served is never destroyed, so that its process waits rather than read
// zeros.
static void add_child(struct space *parent, struct spaces *spaces, struct port *port)
{
    struct rooms *const rooms = parent->parts.rooms;
    struct space *const child = port ? spaces_add(spaces, rooms, port) : NULL;
    if (!child) {
        context_fail(&rooms->context,
                     "the pager has no memory for another process, or already serves %d",
                     MOST_SPACES);
        return;
    }
    if (parent->parts.surveyor.paging)
        survey_announce(&child->parts.surveyor);
    fork_apply(&parent->parts.lineage, &child->parts.lineage);
}

static void recall_deliveries(const struct space *space)
{
    deliveries_recall(space->parts.rooms->deliveries, space->parts.port);
}

static void apply_event(struct space *space, struct spaces *spaces, const struct news *event)
{
    recall_deliveries(space);
    if (!order_make_way(space->parts.order, event))
        return;
    if (event->kind == NEWS_FORK) {
        add_child(space, spaces, event->child);
        return;
    }
    streams_forget(space->parts.streams, event->range);
    layout_apply(space->parts.layout, event);
}

static bool read_news(struct space *space, struct spaces *spaces)
{
    struct parts *const parts = &space->parts;
    const bool running = !order_pause(parts->order);
    if (running && !order_interrupt(parts->order))
        return false;
    struct news items[MOST_NEWS];
    layout_expect_news(parts->layout);
    const int count =
        running ? port_read_faults(parts->port, items) : port_read(parts->port, items, MOST_NEWS);
    if (running)
        order_end_interruption(parts->order);
    if (parts->port->backlog_count > 0)
        recall_deliveries(space);
    if (count < 0)
        context_fail(&parts->rooms->context,
                     "cannot follow a fork: %s; raise the pager's limit on open files (ulimit -n)",
                     strerror(-count));
    for (int i = 0; i < count; i++) {
        if (items[i].kind == NEWS_FAULT)
            faults_add(parts->faults, &items[i]);
        else if (items[i].kind == NEWS_ANCHOR)
            fork_note_anchor(&parts->lineage);
        else
            apply_event(space, spaces, &items[i]);
    }
    order_resume(parts->order);
    return count > 0;
}

static void tend_fork(struct space *space, const struct spaces *spaces)
{
    struct parts *const parts = &space->parts;
    const uint64_t cookie = parts->lineage.parent_cookie;
    const struct space *const parent = cookie != 0 ? spaces_find(spaces, cookie) : NULL;
    const bool faults = faults_are_waiting(parts->faults);
    fork_tend(&parts->lineage, (struct fork_needs){.parent = parent ? parent->parts.port : NULL,
                                                   .faults = faults,
                                                   .work = faults || !order_is_idle(parts->order) ||
                                                           request_is_waiting(&space->request),
                                                   .writes_blocked = order_blocks_writes(
                                                       parts->order, TABLE_EVERYTHING)});
}

// An order's outcome is booked before anything is read that could have followed from it.
bool space_take_news(struct space *space, struct spaces *spaces)
{
    struct parts *const parts = &space->parts;
    if (parts->port->gone)
        return false;
    bool progress = outflow_absorb(parts->outflow);
    if (port_has_news(parts->port) && deliveries_pause(parts->rooms->deliveries, parts->port))
        progress |= read_news(space, spaces);
    layout_settle(parts->layout);
    tend_fork(space, spaces);
    outflow_review(parts->outflow, faults_are_waiting(parts->faults));
    return progress;
}

// A fork that has been read has happened, so its child must be served although the parent is gone.
static void clear_backlog(struct space *space, struct spaces *spaces)
{
    struct port *const port = space->parts.port;
    if (port->backlog_count > 0 && !order_is_outstanding(space->parts.order))
        read_news(space, spaces);
    for (size_t i = 0; i < port->backlog_count; i++)
        if (port->backlog[i].kind == NEWS_FORK)
            context_fail(port->context, ORDER_LOST, port->view->pid);
}

void spaces_remove(struct spaces *spaces, struct space *space)
{
    struct port *const port = space->parts.port;
    port_note(port, -ESRCH);
    recall_deliveries(space);
    space_detach(space);
    clear_backlog(space, spaces);
    parts_close(&space->parts);
    port->type->destroy(port);
    TAILQ_REMOVE(&spaces->list, space, peers);
    free(space);
}

int space_attach(struct space *space, pid_t pid, const struct wire_attachment *attachment)
{
    const struct parts *const parts = &space->parts;
    struct port *const port = parts->port;
    if (attachment->block % PAGE_BYTES || attachment->block >= TABLE_END - AGENT_BLOCK_BYTES)
        return -EINVAL;
    if (port->link->connected || order_is_outstanding(parts->order))
        return -EBUSY;
    recall_deliveries(space);
    const int fd = port->type->attach(port, pid, attachment);
    if (fd < 0)
        return fd;
    // A survey may have come upon the block before it was known. The agent takes it back.
    page_forget_range(parts->ledger, port->link->block);
    layout_set_adopted(parts->layout, port->link->block, false);
    return fd;
}

void space_detach(struct space *space)
{
    struct link *const link = space->parts.port->link;
    if (!link->connected)
        return;
    recall_deliveries(space);
    outflow_lose_agent(space->parts.outflow);
    request_drop(&space->request);
    link->type->disconnect(link);
}

uint64_t space_cookie(const struct space *space)
{
    return space->parts.port->cookie;
}

struct port *space_port(const struct space *space)
{
    return space->parts.port;
}

struct space_summary space_summarize(const struct space *space)
{
    const struct parts *const parts = &space->parts;
    const struct ledger_counts counts = ledger_counts(parts->ledger);
    return (struct space_summary){
        .mapped_bytes = counts.mapped * PAGE_BYTES,
        .evicted_bytes = counts.stored * PAGE_BYTES,
        .abandoned_bytes = outflow_abandoned_pages(parts->outflow) * PAGE_BYTES,
        .faults = faults_served(parts->faults),
        .has_agent = parts->port->link->connected,
        .closes_pages = parts->port->traits.faults_are_reports,
        .rescan_due = layout_needs_rescan(parts->layout),
    };
}

bool space_survey(struct space *space, enum survey_depth depth)
{
    recall_deliveries(space);
    return survey(&space->parts.surveyor, depth);
}

void space_set_allowance(struct space *space, uint64_t bytes)
{
    struct link *const link = space->parts.port->link;
    if (link->connected)
        link->type->allow(link, bytes);
}

bool space_request(struct space *space, const struct wire_message *request)
{
    return request_begin(&space->request, &space->parts, request);
}
