// Evicts pages that the program has made read-only or inaccessible.
//
// The kernel will not move them. But nothing can change them either, so the daemon stores them
// where they lie, and the agent discards them if they have not been made writable in between.
#include <stdlib.h>
#include <sys/mman.h>

#include "pager/engine/internal.h"
#include "pager/os/maps.h"
#include "pager/os/proc.h"

struct finding {
    struct range_set unwritable;
    bool complete;
};

static void note_mapping(void *context, const struct mapping *mapping)
{
    struct finding *const finding = context;
    if (mapping->anonymous && !(mapping->protection & PROT_WRITE))
        finding->complete &= ranges_include(&finding->unwritable, mapping->range);
}

// A device can still write to a pinned page, and only a count tells of them.
static bool may_drop(struct space *space, struct finding *finding)
{
    struct proc_status status;
    return space_is_visible(space) && proc_read_status(space->directory, &status) == 0 &&
           status.pinned_bytes == 0 &&
           maps_for_each(space->directory, false, note_mapping, finding) > 0 && finding->complete;
}

void unwritable_build_order(struct space *space, size_t most)
{
    struct engine *const engine = space->engine;
    uint64_t addresses[ORDER_PAGES];
    const size_t count = order_take(space, &space->unwritable, ERRAND_EVICT, addresses, most);
    qsort(addresses, count, sizeof *addresses, compare_uint64);
    struct finding finding = {.complete = true};
    const bool allowed = count > 0 && may_drop(space, &finding);

    space->order.kind = ORDER_DROP;
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && addresses[i] == addresses[i - 1])
            continue;
        // The copy must stay this process's own until the order is done.
        struct frame *const frame = frame_unshare(space, frame_at(space, addresses[i]));
        if (!frame)
            break;
        if (!allowed || !ranges_hold(&finding.unwritable, addresses[i]) ||
            space_read_pages(space, addresses[i], 1, engine->fill_bytes) == 0)
            outcome_refused(space, frame);
        else if (reclaim_store(engine, frame, engine->fill_bytes))
            order_add_page(&space->order, (struct order_run){.address = addresses[i], .pages = 1});
        else
            frame_reprieve(engine, frame);
    }
    space->order.victim_count = space->order.page_count;
    ranges_destroy(&finding.unwritable);
}

// An event is about to move, copy or free entries while it is unknown which pages have been
// dropped. "Stored" is right either way, since a page that is present wins.
void unwritable_seal(struct space *space)
{
    struct order *const order = &space->order;
    for (uint32_t i = 0; i < order->run_count && !order->sealed; i++) {
        const struct range range =
            range_of_pages(order->runs[i].address, (uint64_t)order->runs[i].pages * PAGE_BYTES);
        for_each_entry(address, &space->table, range)
            if (frame_is_mapped(frame_at(space, address)))
                reclaim_finish(space, frame_at(space, address));
    }
    order->sealed = true;
}
