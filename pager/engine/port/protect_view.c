// Shows the engine a process as it would look without the pager's protections.
#include "pager/engine/port/protect_view.h"

#include <errno.h>
#include <sys/mman.h>

enum { MOST_SCANNED_PAGES = 1 << 18 }; // Of a mapping that is not writable, to see if it is in use.

struct sighting {
    struct protect_port *port;
    mapping_visitor *visit_mapping;
    run_visitor *visit_run;
    void *context;
};

static bool stop(void *context, struct range pages)
{
    (void)context;
    (void)pages;
    return false;
}

// A reservation is left alone until the program opens it. The kernel accounts for memory that has
// been writable, and would never join it to the rest again.
static bool is_reservation(struct protect_port *port, const struct mapping *mapping)
{
    const struct range start = {mapping->range.start,
                                mapping->range.start + (uint64_t)MOST_SCANNED_PAGES * PAGE_BYTES};
    return !(mapping->protection & PROT_WRITE) &&
           proc_view_type.present(&port->base.view.view, range_overlap(mapping->range, start), stop,
                                  NULL) != -ECANCELED;
}

// What /proc shows of adopted memory is the pager's protection, and not the program's.
static void see_mapping(void *context, const struct mapping *mapping)
{
    const struct sighting *const sighting = context;
    struct protect_port *const port = sighting->port;
    struct mapping part = *mapping;
    for (struct range left = mapping->range; !range_is_empty(left); left.start = part.range.end) {
        part = *mapping;
        part.range = ranges_first_inside(&port->base.adopted, left);
        if (!range_is_empty(part.range) && part.range.start == left.start) {
            part.protection = openness_wanted(&port->openness, &part.range);
        } else {
            part.range = ranges_first_outside(&port->base.adopted, left);
            part.anonymous = part.anonymous && !is_reservation(port, &part);
            if (part.anonymous)
                allocated(port, openness_want(&port->surveyed, part.range, part.protection));
        }
        sighting->visit_mapping(sighting->context, &part);
    }
}

int protect_view_mappings(struct view *view, const struct range_set *known, mapping_visitor *visit,
                          void *context)
{
    struct sighting sighting = {own(report_port_of_view(view)), .visit_mapping = visit,
                                .context = context};
    openness_destroy(&sighting.port->surveyed);
    return proc_view_type.mappings(view, known, see_mapping, &sighting);
}

// Whatever a survey finds is reopened a run at a time, and not by a fault on each page. An evicted
// page may seem to be there, since a huge page or a debugger can put zeros in its place.
static bool see_run(void *context, struct range pages)
{
    const struct sighting *const sighting = context;
    struct protect_port *const port = sighting->port;
    // If the range is being changed, these may be another mapping's pages.
    if (report_port_enter(&port->base, pages) < 0)
        return false;
    report_port_leave(&port->base);
    while (!range_is_empty(pages)) {
        struct range run = {pages.start, pages.start};
        for (; run.end < pages.end && !openness_is_evicted(&port->openness, run.end);
             run.end += PAGE_BYTES)
            if (openness_get(&port->openness, run.end) == PAGE_AWAY &&
                !ranges_hold(&port->leaving, run.end) && ranges_hold(&port->base.adopted, run.end))
                allocated(port,
                          openness_set(&port->openness, page_at(run.end), PAGE_WRITABLE, false));
        if (!range_is_empty(run) && !sighting->visit_run(sighting->context, run))
            return false;
        pages.start = run.end + PAGE_BYTES;
    }
    return true;
}

int protect_view_present(struct view *view, struct range range, run_visitor *visit, void *context)
{
    struct sighting sighting = {own(report_port_of_view(view)), .visit_run = visit,
                                .context = context};
    return proc_view_type.present(view, range, see_run, &sighting);
}
