// The part of a port that listens to the process's own reports.
#include "pager/engine/port/report_port.h"

#include <errno.h>
#include <fcntl.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "pager/engine/port/adopted.h"
#include "pager/os/file.h"
#include "pager/os/table.h"

enum {
    ORPHAN_PATIENCE_US = 2 * SECOND_US, // For a forked child to call once its parent has gone.
    VISITED_PAGES = 32,
    PIN_CHECK_US = SECOND_US, // How long an ioctl may take to pin its pages.
};

static struct report_port *own(struct port *port)
{
    return (struct report_port *)port;
}

static struct report_port *port_of_link(struct link *link)
{
    return (struct report_port *)((char *)link - offsetof(struct report_port, link.link));
}

struct report_port *report_port_of_view(struct view *view)
{
    return (struct report_port *)((char *)view - offsetof(struct report_port, view.view));
}

int report_port_memory_fd(const struct port *port)
{
    return ((const struct report_port *)port)->view.memory_fd;
}

// The memory file reads as empty once the address space is gone.
static int check(struct port *base)
{
    const struct report_port *const port = own(base);
    char byte;
    if (port->unborn)
        return port->expiry_us != 0 && clock_now_us() >= port->expiry_us ? -ESRCH : -EAGAIN;
    if (port->view.memory_fd < 0 || pread(port->view.memory_fd, &byte, 1, (off_t)base->anchor) == 0)
        return -ESRCH;
    return report_port_has_channel(port) && port->losses.count == 0 &&
                   report_port_reports(port)->change.state != REPORT_POSTED
               ? 0
               : -EAGAIN;
}

static bool is_adopted(const struct report_port *port, struct range range)
{
    return range_is_empty(ranges_first_outside(&port->adopted, range));
}

static int probe(struct port *base, struct range range)
{
    struct report_port *const port = own(base);
    int result = port->unborn ? check(base) : report_port_enter(port, range);
    if (result < 0)
        return result;
    result = is_adopted(port, range) ? port->medium->probe(port, range) : -ENOENT;
    report_port_leave(port);
    return result;
}

struct sifting {
    const struct oddities *oddities;
    mapping_visitor *visit;
    void *context;
};

static void sift(void *context, const struct mapping *mapping)
{
    const struct sifting *const sifting = context;
    struct mapping seen = *mapping;
    seen.anonymous = seen.anonymous && !oddities_include(sifting->oddities, seen.range);
    sifting->visit(sifting->context, &seen);
}

static int mappings(struct view *view, const struct range_set *known, mapping_visitor *visit,
                    void *context)
{
    struct report_port *const port = report_port_of_view(view);
    port->surveyed_changes = 0;
    if (report_port_has_channel(port)) {
        port->surveyed_changes = report_port_reports(port)->change_count;
        const int result = oddities_review(&port->oddities, &port->view, report_port_reports(port),
                                           port->medium->closes_pages);
        if (result < 0)
            return result;
    }
    struct sifting sifting = {&port->oddities, visit, context};
    return (port->medium->mappings ? port->medium->mappings
                                   : proc_view_type.mappings)(view, known, sift, &sifting);
}

static int adopt(struct port *port, struct range range)
{
    return adopted_add(own(port), range);
}

// Every change waits until the load is received. So the porter gets none while any change is under
// way, or one load after another would keep that waiting.
static int dispatch(struct port *base, const struct fill *fill, struct load *load)
{
    struct report_port *const port = own(base);
    const struct range range = range_of_fill(fill, fill->pages);
    int result = port->losses.count > 0
                     ? -EAGAIN
                     : report_port_enter(port, fill->by_porter ? TABLE_EVERYTHING : range);
    if (result < 0)
        return result;
    result = is_adopted(port, range) ? port->medium->dispatch(port, fill, load) : -ENOENT;
    if (result < 0)
        report_port_leave(port);
    return result;
}

static int receive(struct port *base, const struct fill *fill, int result)
{
    result = own(base)->medium->receive(own(base), fill, result);
    report_port_leave(own(base));
    return result;
}

static int protect(struct port *base, struct range range, bool on)
{
    struct report_port *const port = own(base);
    int result = on ? -EINVAL : report_port_enter(port, range);
    if (result < 0)
        return result;
    result = is_adopted(port, range) ? port->medium->allow_writes(port, range) : -ENOENT;
    report_port_leave(port);
    return result;
}

static void wake(struct port *port, struct range range)
{
    if (!own(port)->unborn)
        own(port)->medium->wake(own(port), range);
}

static int follow_forks(struct port *port)
{
    own(port)->follows_forks = true;
    if (report_port_has_channel(own(port)))
        report_port_reports(own(port))->forks_wanted = true;
    return report_port_has_channel(own(port)) ? 0 : -EAGAIN;
}

// What the child lacks comes as news instead.
static int list_inherited(struct port *port, struct inheritance *inheritance)
{
    (void)port;
    return ranges_include(&inheritance->present, TABLE_EVERYTHING) ? 0 : -ENOMEM;
}

static void leave_parent(struct report_port *port)
{
    struct report_port **link = port->parent ? &port->parent->first_unborn : NULL;
    while (link && *link != port)
        link = &(*link)->next_unborn;
    if (link)
        *link = port->next_unborn;
    port->parent = NULL;
}

static void destroy(struct port *base)
{
    struct report_port *const port = own(base);
    leave_parent(port);
    while (port->first_unborn) {
        port->first_unborn->expiry_us = clock_now_us() + ORPHAN_PATIENCE_US;
        leave_parent(port->first_unborn);
    }
    port->medium->destroy(port);
    if (port->link.channel)
        channel_link_type.disconnect(&port->link.link);
    file_close(&port->channel_fd);
    proc_view_close(&port->view);
    ranges_destroy(&port->adopted);
    ranges_destroy(&port->oddities.ranges);
    fifo_destroy(&port->losses);
    free(port);
}

static struct report_port *bear_child(struct report_port *port, bool advised)
{
    struct report_port *const child =
        report_port_create(port->medium, port->settings, port->port.anchor);
    if (!child)
        return NULL;
    child->port.traits = port->port.traits;
    child->unborn = child->follows_forks = true;
    child->fork_advised = advised;
    child->parent = port;
    child->next_unborn = port->first_unborn;
    port->first_unborn = child;
    if (ranges_copy(&child->adopted, &port->adopted) &&
        (!port->medium->inherit || port->medium->inherit(child, port)))
        return child;
    destroy(&child->port);
    return NULL;
}

static void note_stillborn(struct report_port *port, uint64_t cookie)
{
    for (struct report_port *child = port->first_unborn; child; child = child->next_unborn) {
        if (child->port.cookie == cookie) {
            child->expiry_us = 1;
            child->port.gone = true;
        }
    }
}

static bool is_sound(enum report_kind kind, struct range range, uint64_t to)
{
    const uint64_t moved = kind == REPORT_MOVE ? to : 0;
    return kind >= REPORT_UNMAP && kind <= REPORT_FIND_SEAL && range.start < range.end &&
           (range.start | range.end | moved) % PAGE_BYTES == 0 && range.end <= TABLE_END &&
           moved <= TABLE_END - (range.end - range.start);
}

// The engine books the news before it next calls the port, so the thread may go on at once. After
// a failure it may not. Returns how many items there are.
static int read_change(struct report_port *port, struct news *item)
{
    struct report *const report = &report_port_reports(port)->change;
    if (report->state != REPORT_POSTED)
        return 0;
    report->state = REPORT_TAKEN;
    const enum report_kind kind = report->kind;
    const struct range range = report->range;
    const int64_t value = report->value;
    if (kind == REPORT_FORK) {
        struct report_port *const child = bear_child(port, value != 0);
        *item = (struct news){.kind = NEWS_FORK, .child = child ? &child->port : NULL};
        report_answer(report, child ? (int64_t)child->port.cookie : -ENOMEM);
        return 1;
    }
    const bool sound = is_sound(kind, range, (uint64_t)value);
    if (sound && (kind == REPORT_QUERY || kind == REPORT_FIND_SEAL)) {
        report_answer(report,
                      port->medium->query ? port->medium->query(port, kind, range, value) : -1);
        return 0;
    }
    if (kind == REPORT_STILLBORN)
        note_stillborn(port, (uint64_t)value);
    else if (sound)
        adopted_follow(port, kind, range, value);
    else
        context_fail(port->port.context,
                     "process %d has moved paged memory above 128 TiB, or written over the "
                     "pager's; check the program",
                     port->view.view.pid);
    if (!context_failed(port->port.context))
        report_answer(report, 0);
    *item = (struct news){kind == REPORT_MOVE    ? NEWS_REMAP
                          : kind == REPORT_UNMAP ? NEWS_UNMAP
                                                 : NEWS_DISCARD,
                          range, .to = (uint64_t)value};
    return sound && kind <= REPORT_MOVE;
}

bool report_port_visit(struct port *base, struct range pages, bool write)
{
    struct report_port *const port = own(base);
    struct news faults[2];
    pages = range_overlap(pages, ranges_around(&port->adopted, pages.start));
    if (range_is_empty(pages) || !report_port_has_channel(port))
        return !range_is_empty(pages);
    port->visited = (struct range){
        pages.start, MIN(pages.end, pages.start + (uint64_t)VISITED_PAGES * PAGE_BYTES)};
    port->visit_writes = write;
    return port->medium->visit(port, pages.start, write, faults) >= 0;
}

static int read_visits(struct report_port *port, struct news *items, size_t most)
{
    size_t count = 0;
    for (struct range *left = &port->visited; !range_is_empty(*left) && count + 2 <= most;
         left->start += PAGE_BYTES) {
        const int faults =
            ranges_hold(&port->adopted, left->start)
                ? port->medium->visit(port, left->start, port->visit_writes, items + count)
                : 0;
        count += (size_t)MAX(faults, 0);
    }
    return (int)count;
}

static int read_news(struct port *base, struct news *items, size_t most)
{
    struct report_port *const port = own(base);
    if (base->link->interrupted) {
        port->seen_posts = report_port_reports(port)->posted;
        return port->medium->read_faults(port, items, most);
    }
    size_t count = 0;
    for (; port->losses.count > 0 && count < most; count++) {
        items[count] = (struct news){.kind = (enum news_kind)fifo_pop(&port->losses)};
        items[count].range.start = fifo_pop(&port->losses);
        items[count].range.end = fifo_pop(&port->losses);
    }
    if (count > 0 || !port->link.channel)
        return (int)count;
    port->seen_posts = report_port_reports(port)->posted;
    const int changes = read_change(port, items);
    const int faults = port->medium->read_faults(port, items + changes, most - (size_t)changes);
    if (faults < 0 || changes + faults > 0)
        return faults < 0 ? faults : changes + faults;
    return read_visits(port, items, most);
}

// With no agent, nobody can wake the daemon for a thread.
static bool has_news(struct port *base)
{
    const struct report_port *const port = own(base);
    if (port->link.channel && !base->link->connected)
        context_call_again(base->context, base->context->now_us + MILLISECOND_US);
    return port->losses.count > 0 || !range_is_empty(port->visited) ||
           (port->link.channel && (report_port_reports(port)->posted != port->seen_posts ||
                                   report_port_reports(port)->change.state == REPORT_POSTED));
}

static int copy_of(const struct wire_attachment *attachment, enum attached which)
{
    return (int)kernel_call(SYS_fcntl, attachment->descriptors[which], F_DUPFD_CLOEXEC, 0);
}

// What the agent has opened is good whatever the daemon may open. The lists of mappings last only
// as long as that agent, and cost descriptors, so they are kept only if need be.
static int open_view(struct proc_view *view, pid_t pid, const struct wire_attachment *attachment)
{
    if (view->view.pid == 0)
        proc_view_open(view, pid);
    if (view->directory < 0)
        return view->directory;
    const bool hidden = view->pagemap_fd < 0 || view->maps_fd >= 0;
    proc_view_accept(view, (struct proc_files){copy_of(attachment, ATTACHED_MEMORY),
                                               copy_of(attachment, ATTACHED_PAGEMAP),
                                               hidden ? copy_of(attachment, ATTACHED_MAPS) : -1,
                                               hidden ? copy_of(attachment, ATTACHED_SMAPS) : -1});
    return MIN(MIN(view->memory_fd, view->pagemap_fd), 0);
}

static int attach_first(struct report_port *port, const struct wire_attachment *attachment)
{
    int result = 0;
    if (port->fork_advised)
        result = adopted_find_losses(
            port, (struct range){attachment->block, attachment->block + AGENT_BLOCK_BYTES});
    if (result == 0 && port->medium->attach)
        result = port->medium->attach(port, attachment);
    if (result == 0)
        result = port->channel_fd = channel_link_connect(&port->link, attachment);
    if (result < 0)
        return result;
    port->unborn = false;
    leave_parent(port);
    report_port_reports(port)->forks_wanted = port->follows_forks;
    report_port_reports(port)->tids_wanted = port->port.context->observer.fault_waiting != NULL;
    report_port_reports(port)->may_poll_long = port->port.context->has_spare_processor;
    adopted_publish(port);
    return 0;
}

static int attach(struct port *base, pid_t pid, const struct wire_attachment *attachment)
{
    struct report_port *const port = own(base);
    int result = open_view(&port->view, pid, attachment);
    if (result == 0 && !port->link.channel)
        result = attach_first(port, attachment);
    if (result < 0)
        return result;
    port->link.channel->order_state = ORDER_IDLE;
    port->link.agent_tid = attachment->tid;
    base->link->connected = true;
    return (int)kernel_call(SYS_fcntl, port->channel_fd, F_DUPFD_CLOEXEC, 0);
}

static void disconnect(struct link *link)
{
    link->connected = false;
}

static void look_for_pins(struct report_port *port)
{
    struct reports *const reports = report_port_reports(port);
    const uint64_t now_us = port->port.context->now_us;
    const uint32_t ioctls = reports->ioctls;
    if (ioctls != port->seen_ioctls || port->pin_check_end_us == 0 || reports->pinned)
        port->pin_check_end_us = now_us + PIN_CHECK_US;
    port->seen_ioctls = ioctls;
    struct condition condition;
    if (now_us < port->pin_check_end_us &&
        port->view.view.type->condition(&port->view.view, &condition) == 0)
        reports->pinned = condition.has_pinned_pages;
}

static void post(struct link *link, const struct batch *batch)
{
    struct report_port *const port = port_of_link(link);
    look_for_pins(port);
    if (port->medium->order_posted)
        port->medium->order_posted(port, batch);
    channel_link_type.post(link, batch);
}

static void end_order(struct link *link, bool done)
{
    struct report_port *const port = port_of_link(link);
    if (port->medium->order_ended)
        port->medium->order_ended(port, done);
    (done ? channel_link_type.conclude : channel_link_type.withdraw)(link);
}

static void withdraw(struct link *link)
{
    end_order(link, false);
}

static void conclude(struct link *link)
{
    end_order(link, true);
}

static int open_port(struct port *port, int epoll_fd)
{
    own(port)->epoll_fd = epoll_fd;
    return 0;
}

static size_t table_bytes(const struct port *base)
{
    const struct report_port *const port = (const struct report_port *)base;
    return port->medium->table_bytes ? port->medium->table_bytes(port) : 0;
}

static const struct port_type report_port_type = {
    .open = open_port,
    .destroy = destroy,
    .attach = attach,
    .has_news = has_news,
    .read = read_news,
    .check = check,
    .probe = probe,
    .adopt = adopt,
    .dispatch = dispatch,
    .receive = receive,
    .protect = protect,
    .wake = wake,
    .follow_forks = follow_forks,
    .list_inherited = list_inherited,
    .table_bytes = table_bytes,
};

struct report_port *report_port_create(const struct medium *medium, const struct settings *settings,
                                       uint64_t anchor)
{
    const uint64_t cookie = port_draw_cookie();
    struct report_port *const port = cookie ? memory_allocate(medium->port_bytes) : NULL;
    if (!port)
        return NULL;
    port->port = (struct port){.type = &report_port_type,
                               .link = &port->link.link,
                               .view = &port->view.view,
                               .traits.writes_wait = true,
                               .cookie = cookie,
                               .anchor = anchor};
    port->medium = medium;
    port->settings = settings;
    port->channel_fd = -1;
    channel_link_init(&port->link);
    port->link_type = channel_link_type;
    port->link_type.post = post;
    port->link_type.withdraw = withdraw;
    port->link_type.conclude = conclude;
    port->link_type.disconnect = disconnect;
    port->link.link.type = &port->link_type;
    proc_view_init(&port->view);
    port->view_type = proc_view_type;
    port->view_type.mappings = mappings;
    if (medium->present)
        port->view_type.present = medium->present;
    port->view.view.type = &port->view_type;
    return port;
}
