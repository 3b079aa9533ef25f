// A report port's list of adopted memory, and its dealings with the threads that change mappings.
#include "pager/engine/port/adopted.h"

#include <errno.h>

#include "pager/os/table.h"

int report_port_enter(struct report_port *port, struct range range)
{
    if (!report_port_has_channel(port))
        return -EAGAIN;
    struct reports *const reports = report_port_reports(port);
    port->entries++;
    reports->busy = true;
    const uint64_t end = reports->changing_end;
    if (range_is_empty(range_overlap(range, (struct range){reports->changing_start, end})))
        return 0;
    report_port_leave(port);
    return -EAGAIN;
}

void report_port_leave(struct report_port *port)
{
    if (--port->entries == 0)
        atomic_store_explicit(&report_port_reports(port)->busy, false, memory_order_release);
}

void report_answer(struct report *report, int64_t value)
{
    report->value = value;
    report->state = REPORT_ANSWERED;
    if (report->sleeping)
        futex_wake(&report->state);
}

void adopted_publish(const struct report_port *port)
{
    struct reports *const reports = report_port_reports(port);
    const size_t count = MIN(port->adopted.count, MOST_ADOPTED_RANGES);
    if (count < port->adopted.count)
        context_fail(port->port.context,
                     "a process has cut its memory into more than %d pieces; use "
                     "--mechanism kernel",
                     MOST_ADOPTED_RANGES);
    reports->adopted_version++;
    if (count > 0)
        memcpy(reports->adopted, port->adopted.ranges, count * sizeof *reports->adopted);
    reports->adopted_count = (uint32_t)count;
    reports->adopted_version++;
}

// Whether something else may have been mapped in `range` since the mappings were read.
static bool has_changed(const struct report_port *port, struct range range)
{
    const struct reports *const reports = report_port_reports(port);
    bool changed = false;
    for (uint64_t i = port->surveyed_changes;
         i != reports->change_count && i - port->surveyed_changes < REMEMBERED_CHANGES; i++)
        changed |= !range_is_empty(range_overlap(range, reports->changed[i % REMEMBERED_CHANGES]));
    return changed || reports->change_count - port->surveyed_changes >= REMEMBERED_CHANGES;
}

static int adopt_part(struct report_port *port, struct range part)
{
    if (has_changed(port, part))
        return -EAGAIN;
    // The rest of the list is kept for the program's unmapping, which cannot be refused.
    if (port->adopted.count >= MOST_ADOPTED_RANGES / 2)
        return -ENOSPC;
    if (!ranges_include(&port->adopted, part))
        return -ENOMEM;
    adopted_publish(port); // First, so that the gate knows a fault there for the pager's.
    const int result = port->medium->adopt(port, part);
    if (result < 0 && context_allocated(port->port.context, ranges_exclude(&port->adopted, part)))
        adopted_publish(port);
    return result;
}

int adopted_add(struct report_port *port, struct range range)
{
    int result = report_port_enter(port, range);
    if (result < 0)
        return result;
    ranges_for_each_outside(part, &port->adopted, range)
        result = result < 0 ? result : adopt_part(port, part);
    report_port_leave(port);
    return result;
}

void adopted_follow(struct report_port *port, enum report_kind kind, struct range range,
                    int64_t value)
{
    const uint64_t shift = (uint64_t)value - range.start;
    int result = kind == REPORT_GROWTH ? port->medium->change(port, kind, range, value) : 0;
    bool listed = kind != REPORT_GROWTH || ranges_include(&port->adopted, range);
    const struct range changed = {range.start, kind == REPORT_GROWTH ? range.start : range.end};
    ranges_for_each_inside(part, &port->adopted, changed) {
        const struct range moved = {part.start + shift, part.end + shift};
        result = result < 0
                     ? result
                     : port->medium->change(port, kind, part,
                                            kind == REPORT_MOVE ? (int64_t)moved.start : value);
        if (kind == REPORT_MOVE)
            listed &= ranges_include(&port->adopted, moved);
        else if (kind == REPORT_UNMAP)
            listed &= ranges_exclude(&port->adopted, part);
    }
    if (context_allocated(port->port.context, listed) && result < 0 && result != -ESRCH)
        context_fail(port->port.context,
                     "the pager cannot follow process %d as it changes its mappings: %s; raise "
                     "vm.max_map_count",
                     port->view.view.pid, strerror(-result));
    if (kind == REPORT_GROWTH || kind == REPORT_MOVE || kind == REPORT_UNMAP)
        adopted_publish(port);
}

static bool lose(struct report_port *port, enum report_kind kind, struct range range)
{
    bool noted = true;
    ranges_for_each_inside(part, &port->adopted, range)
        noted &= fifo_push(&port->losses, kind == REPORT_UNMAP ? NEWS_UNMAP : NEWS_DISCARD) &&
                 fifo_push(&port->losses, part.start) && fifo_push(&port->losses, part.end) &&
                 port->medium->change(port, kind, part, 0) == 0 &&
                 (kind != REPORT_UNMAP || ranges_exclude(&port->adopted, part));
    return noted;
}

int adopted_find_losses(struct report_port *port, struct range block)
{
    struct inheritance inheritance = {0};
    int result = proc_view_list_inherited(&port->view, port->port.anchor, false, &inheritance);
    bool noted = true;
    if (result == 0) {
        noted = lose(port, REPORT_UNMAP, block);
        ranges_for_each_outside(part, &inheritance.present, TABLE_EVERYTHING)
            noted &= lose(port, REPORT_UNMAP, part);
        ranges_for_each_inside(part, &inheritance.wiped, TABLE_EVERYTHING)
            noted &= lose(port, REPORT_DISCARD, part);
    }
    ranges_destroy(&inheritance.present);
    ranges_destroy(&inheritance.wiped);
    return noted ? result : -ENOMEM;
}
