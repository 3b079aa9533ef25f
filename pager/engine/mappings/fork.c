// Fork: the child gets a copy of the parent's ledger, and shares its frames and stored copies.
//
// The kernel copies a shared page at the first write, and tells nobody. So that this cannot take
// the job past its limit, shared pages are write-protected where the port can do that.
//
// No event tells of MADV_DONTFORK or MADV_WIPEONFORK either. The child's ledger is provisional, and
// it is given no stored page, until its own mappings have been read. By then a mapping could have
// grown, with no event, into a hole that MADV_DONTFORK left, and would pass for inherited. So the
// holes are found first, while the child's hooks wait to be introduced.
#include "pager/engine/mappings/fork.h"

#include <errno.h>

#include "pager/engine/pages/intact.h"

enum {
    IDENTIFY_PATIENCE_US = 10 * SECOND_US,
    PAGES_A_GUESS = 64, // Of a hole, that are probed one by one after a wrong guess at its end.
};

static struct port *port_of(const struct lineage *lineage)
{
    return ledger_port(layout_ledger(lineage->layout));
}

void fork_apply(struct lineage *parent, struct lineage *child)
{
    const struct port *const port = port_of(child);
    layout_inherit(child->layout, parent->layout);
    ledger_set_provisional(layout_ledger(child->layout), true);
    child->forked_us = port->context->now_us;
    child->protection_due = parent->protection_due = true;
    if (!port->type->introduce)
        return;
    child->introduction_due = true;
    child->parent_cookie = port_of(parent)->cookie;
    layout_set_wait(child->layout, WAIT_FOR_HOLES, true);
}

void fork_note_anchor(struct lineage *lineage)
{
    lineage->introduction_due = true;
}

static int64_t count_following(const struct layout *layout, struct port *port, uint64_t address)
{
    const uint64_t end = ranges_around(layout_adopted(layout), address).end;
    return port_count_in_mapping(port, address, 1,
                                 pages_in((struct range){address + PAGE_BYTES, end}));
}

// No call tells where a hole ends. It is likely to end with the parent's mapping, and the child
// bears that out if write protection finds nothing there to work on. It fails in the same way at
// a mapping that the child has put over an inherited one, but that leaves a claim.
static struct range guess_hole(const struct lineage *lineage, struct port *parent, uint64_t address)
{
    struct port *const port = port_of(lineage);
    const int64_t following =
        parent && port->traits.protects_present && !layout_has_claims(lineage->layout)
            ? count_following(lineage->layout, parent, address)
            : 0;
    const struct range hole = {address, address + (uint64_t)(following + 1) * PAGE_BYTES};
    return following > 0 && port_protect(port, hole, true) == -ENOENT ? hole : page_at(address);
}

// Finds the pages that lie in no adopted mapping. False if it has to be done again.
static bool find_holes(const struct lineage *lineage, struct port *parent, struct range_set *holes)
{
    struct port *const port = port_of(lineage);
    uint64_t misses = 0;
    for_each_page(address, layout_ledger(lineage->layout), TABLE_EVERYTHING) {
        if (port_probe(port, page_at(address)) == -ENOENT) {
            const struct range hole = misses++ % PAGES_A_GUESS == 0
                                          ? guess_hole(lineage, parent, address)
                                          : page_at(address);
            if (!context_allocated(port->context, ranges_include(holes, hole)))
                return false;
            address = hole.end - PAGE_BYTES;
            continue;
        }
        const int64_t following = count_following(lineage->layout, port, address);
        if (following < 0)
            return false;
        address += (uint64_t)following * PAGE_BYTES;
    }
    return port_is_quiet(port); // A page that is being remapped looks like a hole too.
}

static void forget_holes(struct lineage *lineage, struct port *parent)
{
    struct range_set holes = {0};
    if (find_holes(lineage, parent, &holes)) {
        for (size_t i = 0; i < holes.count; i++)
            page_forget_range(layout_ledger(lineage->layout), holes.ranges[i]);
        lineage->parent_cookie = 0;
        layout_set_wait(lineage->layout, WAIT_FOR_HOLES, false);
    }
    ranges_destroy(&holes);
}

// Inherited claims are judged first, while no hook can let a mapping grow.
static void introduce(struct lineage *lineage)
{
    struct port *const port = port_of(lineage);
    if (!layout_settle(lineage->layout))
        return;
    const int result = port_note(port, port->type->introduce(port));
    lineage->introduction_due = result == -EAGAIN || result == -ENOMEM;
}

bool fork_protect(const struct lineage *lineage)
{
    struct port *const port = port_of(lineage);
    const struct range_set *const adopted = layout_adopted(lineage->layout);
    for (size_t i = 0; i < adopted->count && port_can_delay_copies(port); i++)
        ranges_for_each_outside(part, ledger_kept(layout_ledger(lineage->layout)),
                                adopted->ranges[i])
            if (port_protect(port, part, true) == -EAGAIN)
                return false;
    return true;
}

static bool needs_protection(const struct context *context, const struct frame *frame)
{
    return frame->sharers > 1 ||
           (context->tracker->write_protects && !(frame_class(frame) & CLASS_MODIFIED));
}

// Spares a parent one fault for each page that it writes after its child has gone.
static void unprotect(struct ledger *ledger)
{
    struct range run = {0, 0};
    for_each_page(address, ledger, TABLE_EVERYTHING) {
        const struct frame *const frame = frame_at(ledger, address);
        if (!frame_is_mapped(frame) || needs_protection(ledger_context(ledger), frame))
            continue;
        if (address != run.end) {
            if (!range_is_empty(run))
                intact_lift_protection(ledger, run);
            run.start = address;
        }
        run.end = address + PAGE_BYTES;
    }
    if (!range_is_empty(run))
        intact_lift_protection(ledger, run);
}

static void keep_only(struct layout *layout, const struct inheritance *inheritance)
{
    struct ledger *const ledger = layout_ledger(layout);
    ranges_for_each_outside(part, &inheritance->present, TABLE_EVERYTHING) {
        page_forget_range(ledger, part);
        layout_set_adopted(layout, part, false);
    }
    ranges_for_each_inside(part, &inheritance->wiped, TABLE_EVERYTHING) {
        if (ledger_has_entries(ledger, part)) // The child may have put pages there since.
            layout_ask_for_rescan(layout);
        page_forget_range(ledger, part);
    }
    ledger_set_provisional(ledger, false);
}

bool fork_verify(const struct lineage *lineage)
{
    const struct ledger *const ledger = layout_ledger(lineage->layout);
    struct port *const port = port_of(lineage);
    struct inheritance inheritance = {0};
    if (ledger_is_provisional(ledger) && port->view->pid != 0 && layout_is_quiet(lineage->layout) &&
        port->type->list_inherited(port, &inheritance) == 0 && layout_is_quiet(lineage->layout))
        keep_only(lineage->layout, &inheritance);
    ranges_destroy(&inheritance.present);
    ranges_destroy(&inheritance.wiped);
    return !ledger_is_provisional(ledger);
}

static void fail_if_unverifiable(const struct lineage *lineage)
{
    const struct port *const port = port_of(lineage);
    if (port->view->denied)
        context_fail(port->context,
                     "process %d was forked with evicted pages, and is not dumpable, so a shared "
                     "daemon cannot follow it; use sudo",
                     port->view->pid);
    if (port->view->pid == 0 && port->context->now_us > lineage->forked_us + IDENTIFY_PATIENCE_US)
        context_fail(port->context,
                     "a forked process cannot be found in /proc, so its pages cannot be given "
                     "back; mount /proc for this pid namespace, without hidepid, or if the "
                     "process is not dumpable, use sudo");
}

void fork_tend(struct lineage *lineage, struct fork_needs needs)
{
    struct ledger *const ledger = layout_ledger(lineage->layout);
    struct port *const port = ledger_port(ledger);
    if (lineage->parent_cookie != 0)
        forget_holes(lineage, needs.parent);
    if (lineage->introduction_due)
        introduce(lineage);
    if (lineage->protection_due)
        lineage->protection_due = !fork_protect(lineage);
    if (!needs.writes_blocked && ledger_take_bereavement(ledger) && port_can_delay_copies(port))
        unprotect(ledger);

    // Reading the mappings walks the page tables, which a child that goes straight to exec is
    // spared.
    if (!needs.work || fork_verify(lineage))
        return;
    context_call_again(port->context, port->context->now_us + MILLISECOND_US);
    if (needs.faults)
        fail_if_unverifiable(lineage);
}
