// Follows the program's unmapping, remapping and discarding of memory.
//
// A thread queues its event after it has made the change and let go of the address space, so two
// threads' events can arrive in either order. That matters in one case: A unmaps a range, B remaps
// something into it, and B's event comes first. An unmap that could be such a late one is only a
// doubt, until no event is outstanding and the kernel can be asked what is still registered.
#include <errno.h>

#include "pager/engine/internal.h"

// The kernel discards pages after their event has been read. A scan in between would take them for
// live, and their old bytes could be evicted and come back. No event says when it is over.
enum { REMOVAL_QUARANTINE_US = 500000 };

static void unmap(struct space *space, struct range range)
{
    space_forget(space, range);
    engine_allocated(space->engine,
                     ranges_exclude(&space->adopted, range) && ranges_exclude(&space->kept, range));
    space->publish_due = true;
}

// A late unmap is of memory that was still on the books when the remap landed on it, or of a
// mapping below that had grown into that place, which raises no event.
static bool may_be_late(const struct space *space, struct range unmapped, struct range part)
{
    return unmapped.start < part.start ||
           !range_is_empty(ranges_first_inside(&space->overlaid, unmapped));
}

static void apply_unmap(struct space *space, struct range range)
{
    ranges_for_each_outside(part, &space->remapped, range)
        unmap(space, part);
    ranges_for_each_inside(part, &space->remapped, range) {
        if (may_be_late(space, range, part))
            engine_allocated(space->engine, ranges_include(&space->doubtful, part));
        else
            unmap(space, part);
    }
}

static void move_entry(struct space *space, uint64_t from, uint64_t to)
{
    const uint32_t entry = table_get(&space->table, from);
    struct frame *frame = frame_of_entry(space->engine, entry);
    if (frame) {
        frame = frame_unshare(space, frame);
        if (frame)
            frame_move(space, frame, to);
    } else if (engine_allocated(space->engine, table_set(&space->table, to, entry))) {
        table_set(&space->table, from, 0);
    }
}

// The old range stays adopted: an unmap event follows, unless MREMAP_DONTUNMAP keeps it mapped.
static void apply_remap(struct space *space, struct range from, uint64_t to_start)
{
    struct engine *const engine = space->engine;
    const uint64_t shift = to_start - from.start;
    const struct range to = {to_start, from.end + shift};
    if (to.end > TABLE_END) {
        engine_fail(engine, "a process moved paged memory above 128 TiB, where it cannot be paged");
        return;
    }
    ranges_for_each_inside(part, &space->adopted, to)
        engine_allocated(engine, ranges_include(&space->overlaid, part));
    unmap(space, to);
    engine_allocated(engine, ranges_include(&space->adopted, to) &&
                                 ranges_include(&space->remapped, to) &&
                                 ranges_exclude(&space->doubtful, to));
    ranges_for_each_inside(part, &space->kept, from)
        engine_allocated(engine, ranges_include(&space->kept, (struct range){part.start + shift,
                                                                             part.end + shift}));
    for_each_entry(address, &space->table, from)
        move_entry(space, address, address + shift);
}

static void apply_remove(struct space *space, struct range range)
{
    space_forget(space, range);
    layout_age_removals(space);
    engine_allocated(space->engine, ranges_include(&space->removed[0], range));
}

void layout_apply(struct space *space, const struct uffd_msg *event)
{
    const struct range range = {event->arg.remove.start, event->arg.remove.end};
    const struct range from = {event->arg.remap.from, event->arg.remap.from + event->arg.remap.len};
    if (event->event == UFFD_EVENT_UNMAP)
        apply_unmap(space, range);
    else if (event->event == UFFD_EVENT_REMOVE)
        apply_remove(space, range);
    else if (event->event == UFFD_EVENT_REMAP)
        apply_remap(space, from, event->arg.remap.to);
    else if (event->event == UFFD_EVENT_FORK)
        fork_apply(space, (int)event->arg.fork.ufd);
}

void layout_age_removals(struct space *space)
{
    const uint64_t now_us = clock_now_us();
    if (now_us < space->removed_turn_us)
        return;
    const struct range_set expired = space->removed[1];
    space->removed[1] = space->removed[0];
    space->removed[0] = expired;
    space->removed[0].count = 0;
    space->removed_turn_us = now_us + REMOVAL_QUARANTINE_US;
}

static int probe(struct space *space, uint64_t address)
{
    const int result = uffd_probe(space->uffd, page_at(address));
    return result == -EAGAIN || result == -ESRCH ? space_note(space, result) : result;
}

// A page in doubt is live if it is still registered.
static bool resolve(struct space *space, struct range range)
{
    for_each_entry(address, &space->table, range) {
        const int result = probe(space, address);
        if (result == -ENOENT)
            unmap(space, page_at(address));
        else if (result < 0)
            return false;
    }
    // The next survey or fault finds whatever is left of the range.
    space->publish_due = true;
    return engine_allocated(space->engine, ranges_exclude(&space->adopted, range) &&
                                               ranges_exclude(&space->doubtful, range));
}

bool layout_is_quiet(struct space *space)
{
    const int result = probe(space, space->anchor);
    if (result == -EAGAIN || result == -ESRCH)
        return false;
    space->remapped.count = space->overlaid.count = 0;
    while (space->doubtful.count > 0)
        if (!resolve(space, space->doubtful.ranges[0]))
            return false;
    return true;
}

bool layout_settle(struct space *space)
{
    if (space->dead || space->order.sealed || engine_failed(space->engine))
        return false;
    return (space->remapped.count == 0 && space->doubtful.count == 0) || layout_is_quiet(space);
}
