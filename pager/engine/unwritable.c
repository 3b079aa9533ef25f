// Evicts pages that the program has made read-only or inaccessible.
//
// The kernel will not move them, so the daemon stores them where they lie and the agent discards
// them. They can be made writable in between, by a bare system call that no hook sees. So
// they are write-protected first, and no write is let through until the order is over.
#include <errno.h>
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

static int protect(struct space *space, const uint64_t *addresses, size_t count)
{
    for (size_t first = 0, next = 1; first < count; next++) {
        if (next < count && addresses[next] <= addresses[next - 1] + PAGE_BYTES)
            continue;
        const struct range run = {addresses[first], addresses[next - 1] + PAGE_BYTES};
        const int result = space_note(space, uffd_write_protect(space->uffd, run, true));
        if (result < 0)
            return result;
        first = next;
    }
    return 0;
}

// Leaves the page's bytes in the engine's scratch.
static bool read_page(struct space *space, const struct finding *finding, uint64_t address)
{
    return ranges_hold(&finding->unwritable, address) &&
           space_read_pages(space, address, 1, space->engine->fill_bytes) == 1;
}

// A page that has been opened since the mappings were read may have been read half written.
static void withdraw_if_opened(struct space *space)
{
    struct order *const order = &space->order;
    struct finding finding = {.complete = true};
    bool unchanged = may_drop(space, &finding);
    for (uint32_t i = 0; i < order->run_count; i++)
        unchanged &= range_is_empty(
            ranges_first_outside(&finding.unwritable, range_of_run(&order->runs[i])));
    ranges_destroy(&finding.unwritable);
    if (unchanged)
        return;
    order_cancel(space);
    order->run_count = order->page_count = 0;
}

void unwritable_build_order(struct space *space, size_t most)
{
    struct engine *const engine = space->engine;
    uint64_t addresses[ORDER_PAGES];
    const size_t count = order_take(space, &space->unwritable, ERRAND_EVICT, addresses, most);
    qsort(addresses, count, sizeof *addresses, compare_uint64);
    struct finding finding = {.complete = true};
    const int result = protect(space, addresses, count);
    const bool allowed = count > 0 && result == 0 && may_drop(space, &finding);

    space->order.kind = ORDER_DROP;
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && addresses[i] == addresses[i - 1])
            continue;
        // The copy must stay this process's own until the order is done.
        struct frame *const frame = frame_unshare(space, frame_at(space, addresses[i]));
        if (!frame)
            break;
        if (result == -EAGAIN)
            order_enqueue(space, frame);
        else if (!allowed || !read_page(space, &finding, addresses[i]))
            outcome_refused(space, frame);
        else if (reclaim_store(engine, frame, engine->fill_bytes))
            order_add_page(&space->order, (struct order_run){.address = addresses[i], .pages = 1});
        else
            frame_reprieve(engine, frame);
    }
    ranges_destroy(&finding.unwritable);
    if (space->order.run_count > 0 && !tracker_can_hold_writes(engine->tracker))
        withdraw_if_opened(space);
    space->order.victim_count = space->order.page_count;
}

bool unwritable_holds_writes(const struct space *space)
{
    return space->order.outstanding && space->order.kind == ORDER_DROP;
}

// An event is about to move, copy or free entries while it is unknown which pages have been
// dropped. "Stored" is right either way, since a page that is present wins.
void unwritable_seal(struct space *space)
{
    struct order *const order = &space->order;
    for (uint32_t i = 0; i < order->run_count && !order->sealed; i++) {
        const struct range range = range_of_run(&order->runs[i]);
        for_each_entry(address, &space->table, range)
            if (frame_is_mapped(frame_at(space, address)))
                reclaim_finish(space, frame_at(space, address));
    }
    order->sealed = true;
}
