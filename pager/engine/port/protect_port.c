// Pages by protections alone. A page that is away is PROT_NONE, and a touch of it is a SIGSEGV.
//
// A page is written through the process's memory file while it is still closed, and only then
// opened, so no thread sees half of it. Zeros are never written: a page that the engine takes for
// untouched may have been touched just before it was closed.
//
// Each island of open pages costs the process a mapping, and vm.max_map_count allows only so many.
// So an open page is like an entry in a TLB. Any page that is there may be closed at any time, and
// its next fault reopens it, with its neighbours, without troubling the engine. When there are too
// many islands, they are all closed, and the mappings join up again.
#include "pager/engine/port/protect_port.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "pager/engine/port/protect_view.h"
#include "pager/os/file.h"

enum {
    USUAL = PROT_READ | PROT_WRITE,
    REOPENED_PAGES = 256,    // On each side of a fault.
    MAPPINGS_SHARE = 2,      // The pager takes one in this many of the process's mappings.
    FORK_MAPPINGS_SHARE = 8, // A child's copies can never join up, so fewer are passed on.
};

static void hasten(struct protect_port *port)
{
    report_port_reports(&port->base)->openings_urgent = port->queued;
    channel_ring(port->base.link.channel);
}

// Returns false if the queue is full. Nothing depends on an opening, since a fault asks again.
static bool queue(struct protect_port *port, struct opening opening)
{
    struct reports *const reports = report_port_reports(&port->base);
    const uint32_t due = port->queued - reports->openings_done;
    if (due < MOST_OPENINGS) {
        reports->openings[port->queued++ % MOST_OPENINGS] = opening;
        reports->openings_queued = port->queued;
    }
    if (opening.closing || due > MOST_OPENINGS / 2)
        hasten(port);
    return due < MOST_OPENINGS;
}

// No change may be under way, but for that of the thread which the caller is serving.
static void close_all(struct protect_port *port)
{
    openness_close_all(&port->openness);
    for (size_t i = 0; i < port->base.adopted.count; i++)
        queue(port, (struct opening){port->base.adopted.ranges[i], PROT_NONE, .closing = true});
}

static bool is_crowded(struct protect_port *port, int64_t share)
{
    struct view *const view = &port->base.view.view;
    return port->openness.edges > view->type->most_mappings(view) / share;
}

static void open_pages(struct protect_port *port, struct range range, enum presence presence,
                       bool populate)
{
    for (struct range part = range; !range_is_empty(part);
         part = (struct range){part.end, range.end}) {
        const int wanted = openness_wanted(&port->openness, &part);
        const int protection = presence == PAGE_READABLE && (wanted & PROT_WRITE)
                                   ? (wanted & ~PROT_WRITE) | PROT_READ
                                   : wanted;
        const bool queued =
            queue(port, (struct opening){part, (uint8_t)protection, .if_held = (uint8_t)wanted,
                                         .populate = populate});
        allocated(port, openness_set(&port->openness, part, presence, queued));
    }
}

static enum presence presence_at(const struct protect_port *port, uint64_t address)
{
    return ranges_hold(&port->leaving, address) ? PAGE_AWAY
                                                : openness_get(&port->openness, address);
}

// The pages of `within` around `address` that are as present as it is.
static struct range run_around(const struct protect_port *port, uint64_t address,
                               struct range within)
{
    const enum presence presence = presence_at(port, address);
    struct range run = page_at(address);
    while (run.start > within.start && presence_at(port, run.start - PAGE_BYTES) == presence)
        run.start -= PAGE_BYTES;
    while (run.end < within.end && presence_at(port, run.end) == presence)
        run.end += PAGE_BYTES;
    return run;
}

// Opens the pages of `range` that are there: as they were, or with `least` for writing too.
static void reopen(struct protect_port *port, struct range range, enum presence least)
{
    for_each_entry(address, &port->openness.pages, range) {
        const struct range run = run_around(port, address, (struct range){address, range.end});
        if (presence_at(port, address) != PAGE_AWAY)
            open_pages(port, run, MAX(presence_at(port, address), least), false);
        address = run.end - PAGE_BYTES;
    }
}

static void wake(struct report_port *base, struct range range)
{
    struct protect_port *const port = own(base);
    for (uint32_t slot = 0; slot < port->waiting_end; slot++) {
        if (port->waiting[slot] != 0 && range_holds(range, port->waiting[slot])) {
            port->waiting[slot] = 0;
            report_answer(&report_port_reports(base)->faults[slot], 0);
        }
    }
}

// Reopens a page that is there, if the access needs no more than that. The thread tries again in
// any case: if its mappings are changing, it finds out for itself.
static void reopen_around(struct protect_port *port, uint64_t address)
{
    const uint64_t reach = (uint64_t)REOPENED_PAGES * PAGE_BYTES;
    const struct range near = range_overlap((struct range){EXCESS(address, reach), address + reach},
                                            ranges_around(&port->base.adopted, address));
    const struct range run = run_around(port, address, near);
    if (report_port_enter(&port->base, run) < 0)
        return;
    open_pages(port, run, presence_at(port, address), false);
    report_port_leave(&port->base);
}

static bool is_allowed(const struct protect_port *port, uint32_t kind, uint64_t address)
{
    struct range page = page_at(address);
    const int wanted = openness_wanted(&port->openness, &page);
    const int needed = kind == REPORT_WRITE_FAULT   ? PROT_WRITE
                       : kind == REPORT_FETCH_FAULT ? PROT_EXEC
                                                    : USUAL;
    return ranges_hold(&port->base.adopted, address) && (wanted & needed);
}

static bool suffices(enum presence presence, bool write)
{
    return presence >= (write ? PAGE_WRITABLE : PAGE_READABLE);
}

// Returns whether the fault is one for the engine.
static bool take_fault(struct protect_port *port, uint32_t slot, struct news *item)
{
    struct report *const report = &report_port_reports(&port->base)->faults[slot];
    const uint64_t address = report->range.start / PAGE_BYTES * PAGE_BYTES;
    const uint32_t kind = report->kind;
    const bool write = kind == REPORT_WRITE_FAULT;
    if (!is_allowed(port, kind, address)) {
        report_answer(report, -EFAULT);
        return false;
    }
    const enum presence presence = presence_at(port, address);
    if (suffices(presence, write)) {
        reopen_around(port, address);
        report_answer(report, 0);
        return false;
    }
    *item = (struct news){NEWS_FAULT, page_at(address), .tid = report->tid, .write = write,
                          .protection = presence == PAGE_READABLE};
    report->state = REPORT_TAKEN;
    port->waiting[slot] = address;
    port->waiting_end = MAX(port->waiting_end, slot + 1);
    return true;
}

// No thread of the process is waiting, so the agent has to open the page.
static int admit_visitor(struct report_port *base, uint64_t address, bool write,
                         struct news faults[2])
{
    struct protect_port *const port = own(base);
    const enum presence presence = presence_at(port, address);
    if (!is_allowed(port, write ? REPORT_WRITE_FAULT : REPORT_READ_FAULT, address))
        return -EFAULT;
    faults[0] = (struct news){NEWS_FAULT, page_at(address), .write = write,
                              .protection = presence == PAGE_READABLE};
    if (!suffices(presence, write))
        return 1;
    reopen_around(port, address);
    hasten(port);
    return 0;
}

static int read_faults(struct report_port *base, struct news *items, size_t most)
{
    struct protect_port *const port = own(base);
    struct reports *const reports = report_port_reports(base);
    if (is_crowded(port, MAPPINGS_SHARE) && report_port_enter(base, TABLE_EVERYTHING) == 0) {
        close_all(port);
        report_port_leave(base);
    }
    size_t count = 0;
    const uint32_t used = MIN(reports->faults_end, FAULT_SLOTS);
    for (uint32_t slot = 0; slot < used && count < most; slot++)
        if (reports->faults[slot].state == REPORT_POSTED)
            count += take_fault(port, slot, &items[count]);
    return (int)count;
}

static int probe(struct report_port *port, struct range range)
{
    const uint64_t end = range.end;
    openness_wanted(&own(port)->openness, &range);
    return range.end == end ? 0 : -ENOENT;
}

static int common_protection(const struct report_port *port, struct range range)
{
    int common = -1;
    ranges_for_each_inside(part, &port->adopted, range) {
        struct range alike = part;
        const int wanted = openness_wanted(&((const struct protect_port *)port)->openness, &alike);
        if (alike.end != part.end || (common >= 0 && wanted != common))
            return -1;
        common = wanted;
    }
    return common;
}

static int64_t query(const struct report_port *port, enum report_kind kind, struct range range,
                     int64_t value)
{
    return kind == REPORT_QUERY ? common_protection(port, range)
                                : openness_find_seal(&((const struct protect_port *)port)->openness,
                                                     range, (int)value);
}

static int carry(const struct load *load)
{
    if (!load->bytes)
        return (int)pages_in(load->range);
    const ssize_t bytes = pwrite(load->fd, load->bytes, load->range.end - load->range.start,
                                 (off_t)load->range.start);
    return bytes < 0 ? -errno : bytes > 0 ? (int)(bytes / PAGE_BYTES) : -ESRCH;
}

// The porter usually has the processor of the threads that it would keep waiting.
static bool passes_turnstile(const struct report_port *port, const struct fill *fill)
{
    return fill->bytes && !fill->by_porter && port->port.context->has_spare_processor;
}

static int dispatch(struct report_port *base, const struct fill *fill, struct load *load)
{
    const struct protect_port *const port = own(base);
    if (fill->by_porter && !fill->bytes) // Zeros need no call.
        return -EINVAL;
    if (ranges_hold(&port->leaving, fill->address))
        return -EAGAIN;
    if (openness_get(&port->openness, fill->address) != PAGE_AWAY)
        return -EEXIST;
    uint32_t count = 1;
    for (uint64_t next = fill->address + PAGE_BYTES;
         count < fill->pages && !ranges_hold(&port->leaving, next) &&
         openness_get(&port->openness, next) == PAGE_AWAY;
         next += PAGE_BYTES)
        count++;
    *load = (struct load){.carry = carry,
                          .fd = base->view.memory_fd,
                          .bytes = fill->bytes,
                          .range = range_of_fill(fill, count)};
    if (passes_turnstile(base, fill))
        turnstile_enter(&report_port_reports(base)->turnstile, PASSER_DAEMON);
    return 0;
}

static int receive(struct report_port *base, const struct fill *fill, int result)
{
    if (passes_turnstile(base, fill))
        turnstile_leave(&report_port_reports(base)->turnstile, PASSER_DAEMON);
    if (result == -EIO && proc_view_count_unmarked(&base->view, fill->address, 1) == 0)
        return -ENXIO;
    if (result < 0)
        return result;
    const struct range range = range_of_fill(fill, (uint32_t)result);
    open_pages(own(base), range, fill->write_protect ? PAGE_READABLE : PAGE_WRITABLE,
               !fill->bytes && !fill->write_protect && result > 1);
    wake(base, range);
    return result;
}

static int allow_writes(struct report_port *port, struct range range)
{
    reopen(own(port), range, PAGE_WRITABLE);
    wake(port, range);
    return 0;
}

static bool copy_wishes(struct protect_port *port, const struct openness *from, struct range range,
                        uint64_t to)
{
    bool done = true;
    for (struct range part = range; !range_is_empty(part);
         part = (struct range){part.end, range.end}) {
        const int wanted = openness_wanted(from, &part);
        done &= openness_want(
            &port->openness,
            (struct range){to + part.start - range.start, to + part.end - range.start}, wanted);
    }
    return done;
}

static int adopt(struct report_port *base, struct range range)
{
    struct protect_port *const port = own(base);
    if (!copy_wishes(port, &port->surveyed, range, range.start))
        return -ENOMEM;
    const bool bind =
        !base->settings->scope.one_mapping; // A region has been bound, and left with no page.
    return queue(port, (struct opening){range, PROT_NONE, .closing = true, .bind = bind}) ? 0
                                                                                          : -EAGAIN;
}

static int change(struct report_port *base, enum report_kind kind, struct range part, int64_t value)
{
    struct protect_port *const port = own(base);
    struct openness *const openness = &port->openness;
    struct range before = page_at(part.start - PAGE_BYTES);
    bool done = true;
    if (kind == REPORT_MOVE) {
        done = copy_wishes(port, openness, part, (uint64_t)value) &&
               openness_move(openness, part, (uint64_t)value);
    } else if (kind == REPORT_GROWTH) { // The mapping was closed for the remap, so this is too.
        done = openness_want(openness, part, openness_wanted(openness, &before));
    } else if (kind == REPORT_PROTECT) {
        done = openness_want(openness, part, (int)value);
        reopen(port, part, PAGE_READABLE);
    } else if (kind == REPORT_SEAL) {
        done = ranges_include(&openness->sealed, part);
    } else {
        done = openness_move(openness, part, 0) &&
               (kind != REPORT_UNMAP ||
                (openness_want(openness, part, USUAL) && ranges_exclude(&openness->sealed, part)));
    }
    // A thread that waits there finds out what has become of its page.
    if (base->link.channel)
        wake(base, part);
    return done ? 0 : -ENOMEM;
}

static void order_posted(struct report_port *base, const struct batch *batch)
{
    struct protect_port *const port = own(base);
    for (uint32_t i = 0; i < batch->run_count; i++)
        allocated(port, ranges_include(&port->leaving, range_of_run(&batch->runs[i])));
}

// The runs were in order of address, so the set has the pages in the order of their outcomes.
static void order_ended(struct report_port *base, bool done)
{
    struct protect_port *const port = own(base);
    const struct link *const link = &base->link.link;
    uint32_t index = 0;
    for (size_t i = 0; done && i < port->leaving.count; i++)
        for (struct range left = port->leaving.ranges[i]; !range_is_empty(left);
             left.start += PAGE_BYTES)
            if (link->type->outcome(link, index++) == OUTCOME_DONE)
                allocated(port, openness_evict(&port->openness, left.start));
    port->leaving.count = 0;
}

static bool inherit(struct report_port *child, struct report_port *parent)
{
    if (is_crowded(own(parent), FORK_MAPPINGS_SHARE))
        close_all(own(parent));
    return openness_copy(&own(child)->openness, &own(parent)->openness);
}

// Where the process has no /proc, the daemon's own descriptor will only read.
static int attach(struct report_port *port, const struct wire_attachment *attachment)
{
    if (attachment->descriptors[ATTACHED_MEMORY] >= 0)
        return 0;
    file_close(&port->view.memory_fd);
    port->view.memory_fd =
        (int)kernel_call(SYS_openat, port->view.directory, "mem", O_RDWR | O_CLOEXEC);
    return MIN(port->view.memory_fd, 0);
}

static void destroy(struct report_port *base)
{
    openness_destroy(&own(base)->openness);
    openness_destroy(&own(base)->surveyed);
    ranges_destroy(&own(base)->leaving);
}

static size_t table_bytes(const struct report_port *base)
{
    return ((const struct protect_port *)base)->openness.pages.bytes;
}

static const struct medium protect_medium = {
    .port_bytes = sizeof(struct protect_port),
    .closes_pages = true,
    .inherit = inherit,
    .attach = attach,
    .destroy = destroy,
    .table_bytes = table_bytes,
    .read_faults = read_faults,
    .wake = wake,
    .adopt = adopt,
    .probe = probe,
    .dispatch = dispatch,
    .receive = receive,
    .allow_writes = allow_writes,
    .mappings = protect_view_mappings,
    .present = protect_view_present,
    .visit = admit_visitor,
    .query = query,
    .change = change,
    .order_posted = order_posted,
    .order_ended = order_ended,
};

struct port *protect_port_create(const struct settings *settings, uint64_t anchor)
{
    struct report_port *const port = report_port_create(&protect_medium, settings, anchor);
    if (!port)
        return NULL;
    port->port.traits.faults_are_reports = true;
    return &port->port;
}
