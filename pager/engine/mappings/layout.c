// Follows the program's unmapping, remapping and discarding of memory.
#include "pager/engine/mappings/layout.h"

#include <errno.h>
#include <stdlib.h>

#include "pager/engine/mappings/claims.h"

enum {
    // The kernel discards pages after their event has been read. A survey in between would take
    // them for live, and their old bytes could be evicted and come back. No event says when it is
    // over.
    QUARANTINE_US = 500000,
    MOST_GROWTH_BYTES = 4 << 20,
};

struct layout {
    struct ledger *ledger;
    struct port *port;
    struct range_set adopted;
    struct range_set sealed;
    struct claims claims;
    struct range_set quarantined[2]; // The newer, and the older.
    uint64_t quarantine_turn_us;
    unsigned waits;
    bool unsettled;
    bool publish_due;
    bool rescan_due;
};

struct layout *layout_create(struct ledger *ledger)
{
    struct layout *const layout = memory_allocate(sizeof *layout);
    if (layout)
        *layout = (struct layout){ledger, ledger_port(ledger), .claims.ledger = ledger};
    return layout;
}

void layout_destroy(struct layout *layout)
{
    if (!layout)
        return;
    ranges_destroy(&layout->adopted);
    ranges_destroy(&layout->sealed);
    ranges_destroy(&layout->quarantined[0]);
    ranges_destroy(&layout->quarantined[1]);
    claims_destroy(&layout->claims);
    free(layout);
}

static void require(const struct layout *layout, bool allocated)
{
    context_allocated(layout->port->context, allocated);
}

void layout_inherit(struct layout *child, const struct layout *parent)
{
    const struct range_set *const kept = ledger_kept(parent->ledger);
    require(child, ranges_copy(&child->adopted, &parent->adopted) &&
                       ranges_copy(&child->sealed, &parent->sealed));
    for (size_t i = 0; i < kept->count; i++)
        require(child, ledger_set_kept(child->ledger, kept->ranges[i], true));
    for_each_page(address, parent->ledger, TABLE_EVERYTHING)
        page_share(parent->ledger, child->ledger, address);
    claims_inherit(&child->claims, &parent->claims);
    layout_expect_news(child);
}

struct ledger *layout_ledger(const struct layout *layout)
{
    return layout->ledger;
}

const struct range_set *layout_adopted(const struct layout *layout)
{
    return &layout->adopted;
}

void layout_set_adopted(struct layout *layout, struct range range, bool adopted)
{
    require(layout, (adopted ? ranges_include : ranges_exclude)(&layout->adopted, range));
    layout->publish_due = true;
}

static void unmap(struct layout *layout, struct range range)
{
    page_forget_range(layout->ledger, range);
    layout_set_adopted(layout, range, false);
    require(layout, ledger_set_kept(layout->ledger, range, false) &&
                        ranges_exclude(&layout->sealed, range));
}

// Empties the set.
static void unmap_all(struct layout *layout, struct range_set *gone)
{
    for (size_t i = 0; i < gone->count; i++)
        unmap(layout, gone->ranges[i]);
    ranges_destroy(gone);
}

static void apply_unmap(struct layout *layout, struct range range)
{
    struct range_set gone = {0};
    if (layout->port->traits.unmaps_are_claims)
        claims_note_unmap(&layout->claims, range, &gone);
    else
        unmap(layout, range);
    unmap_all(layout, &gone);
}

// The old range stays adopted: an unmap event follows, unless MREMAP_DONTUNMAP keeps it mapped.
static void apply_remap(struct layout *layout, struct range from, uint64_t to_start)
{
    const uint64_t shift = to_start - from.start;
    const struct range to = {to_start, from.end + shift};
    if (to.end > TABLE_END) {
        context_fail(layout->port->context,
                     "a process moved paged memory above 128 TiB, where it cannot be paged");
        return;
    }
    if (layout->port->traits.unmaps_are_claims) {
        struct range_set gone = {0};
        claims_note_remap(&layout->claims, from, to, &gone);
        unmap_all(layout, &gone);
        claims_note_landing(&layout->claims, to, &layout->adopted);
    }
    unmap(layout, to);
    layout_set_adopted(layout, to, true);
    ranges_for_each_inside(part, ledger_kept(layout->ledger), from)
        require(layout,
                ledger_set_kept(layout->ledger,
                                (struct range){part.start + shift, part.end + shift}, true));
    for_each_page(address, layout->ledger, from)
        page_move(layout->ledger, address, address + shift);
}

static void age_quarantine(struct layout *layout)
{
    const uint64_t now_us = clock_now_us();
    if (now_us < layout->quarantine_turn_us)
        return;
    const struct range_set expired = layout->quarantined[1];
    layout->quarantined[1] = layout->quarantined[0];
    layout->quarantined[0] = expired;
    layout->quarantined[0].count = 0;
    layout->quarantine_turn_us = now_us + QUARANTINE_US;
}

// The kernel makes every check of a discard before it tells of it, so this one is no claim.
static void apply_discard(struct layout *layout, struct range range)
{
    page_forget_range(layout->ledger, range);
    age_quarantine(layout);
    require(layout, ranges_include(&layout->quarantined[0], range));
}

static void set_unsettled(struct layout *layout, bool unsettled)
{
    struct link *const link = layout->port->link;
    layout->unsettled = unsettled;
    link->type->notify(link, NOTICE_UNSETTLED, unsettled);
}

void layout_expect_news(struct layout *layout)
{
    if (layout->port->traits.unmaps_are_claims)
        set_unsettled(layout, true);
}

void layout_apply(struct layout *layout, const struct news *event)
{
    if (event->kind == NEWS_UNMAP)
        apply_unmap(layout, event->range);
    else if (event->kind == NEWS_DISCARD)
        apply_discard(layout, event->range);
    else if (event->kind == NEWS_REMAP)
        apply_remap(layout, event->range, event->to);
}

bool layout_is_quiet(struct layout *layout)
{
    struct range_set gone = {0};
    struct range_set unsure = {0};
    const bool quiet = layout->waits == 0 && layout->port->backlog_count == 0 &&
                       claims_judge(&layout->claims, &gone, &unsure);
    if (quiet)
        unmap_all(layout, &gone);
    for (size_t i = 0; i < unsure.count; i++) // The next survey or fault finds what is left of it.
        layout_set_adopted(layout, unsure.ranges[i], false);
    ranges_destroy(&gone);
    ranges_destroy(&unsure);
    return quiet;
}

bool layout_settle(struct layout *layout)
{
    if (layout->port->gone || layout->port->backlog_count > 0 || layout->waits != 0 ||
        context_failed(layout->port->context) ||
        (claims_are_open(&layout->claims) && !layout_is_quiet(layout)))
        return false;
    if (layout->publish_due)
        layout_publish(layout, &layout->adopted);
    if (layout->unsettled)
        set_unsettled(layout, false);
    return !context_failed(layout->port->context);
}

bool layout_has_claims(const struct layout *layout)
{
    return claims_are_open(&layout->claims);
}

void layout_set_wait(struct layout *layout, enum layout_wait wait, bool waiting)
{
    layout->waits = waiting ? layout->waits | wait : layout->waits & ~(unsigned)wait;
}

void layout_publish(struct layout *layout, const struct range_set *ranges)
{
    struct link *const link = layout->port->link;
    layout->publish_due = false;
    if (link->connected)
        link->type->publish(link, ranges);
}

struct range layout_unit(const struct layout *layout, uint64_t address)
{
    const struct context *const context = layout->port->context;
    if (context->unit_pages == 1 || !ranges_hold(&layout->adopted, address))
        return page_at(address);
    return range_overlap(context_unit(context, address), ranges_around(&layout->adopted, address));
}

// Pages that no fault asked for must not spill over into the next mapping. That may be reserved and
// inaccessible, and libc opens and unmaps such memory where no hook sees, so a drop would be
// unsafe.
int layout_clip(const struct layout *layout, uint64_t address, struct range *range)
{
    // Such a tracker splits mappings everywhere, and adopts none that is inaccessible.
    if (layout->port->context->tracker->protections)
        return 0;
    const int64_t below = port_count_in_mapping(layout->port, address, -1,
                                                pages_in((struct range){range->start, address}));
    const int64_t above = port_count_in_mapping(
        layout->port, address, 1, pages_in((struct range){address + PAGE_BYTES, range->end}));
    if (below < 0 || above < 0)
        return (int)MIN(below, above);
    *range = range_overlap(*range, (struct range){address - (uint64_t)below * PAGE_BYTES,
                                                  address + (uint64_t)(above + 1) * PAGE_BYTES});
    return 0;
}

void layout_follow_growth(struct layout *layout, uint64_t address)
{
    for (uint64_t bytes = MOST_GROWTH_BYTES; bytes >= PAGE_BYTES; bytes /= 2) {
        const struct range range = {address, address + bytes};
        const int result = range.end <= TABLE_END ? port_probe(layout->port, range) : -ENOENT;
        if (result == 0)
            layout_set_adopted(layout, range, true);
        if (result != -ENOENT)
            return;
    }
}

void layout_note_sealed(struct layout *layout, uint64_t address)
{
    require(layout, ranges_include(&layout->sealed, page_at(address)));
}

bool layout_may_book(struct layout *layout, uint64_t address)
{
    const bool quarantined = ranges_hold(&layout->quarantined[0], address) ||
                             ranges_hold(&layout->quarantined[1], address);
    layout->rescan_due |= quarantined;
    return !quarantined && !ranges_hold(&layout->sealed, address);
}

bool layout_needs_rescan(const struct layout *layout)
{
    return layout->rescan_due;
}

void layout_ask_for_rescan(struct layout *layout)
{
    layout->rescan_due = true;
}

void layout_begin_rescan(struct layout *layout)
{
    age_quarantine(layout);
    layout->rescan_due = false;
}
