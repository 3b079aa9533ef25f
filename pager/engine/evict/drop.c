// The kernel will not move a page that is not writable, so the daemon stores it where it lies, and
// the agent discards it. It can be made writable in between, by a bare system call that no hook
// sees. So it is write-protected first, and no write is let through until the order is over.
#include "pager/engine/evict/drop.h"

#include <errno.h>
#include <sys/mman.h>

struct unwritable {
    struct range_set ranges;
    bool complete;
};

static void note_mapping(void *context, const struct mapping *mapping)
{
    struct unwritable *const unwritable = context;
    if (mapping->anonymous && !(mapping->protection & PROT_WRITE))
        unwritable->complete &= ranges_include(&unwritable->ranges, mapping->range);
}

// The memory that may be dropped. A device can still write to a pinned page, and only a count tells
// of those, so with any of them it is none.
static struct range_set find_droppable(struct view *view)
{
    struct unwritable unwritable = {.complete = true};
    struct condition condition;
    if (view->type->condition(view, &condition) < 0 || condition.has_pinned_pages ||
        view->type->mappings(view, NULL, note_mapping, &unwritable) <= 0 || !unwritable.complete)
        ranges_destroy(&unwritable.ranges);
    return unwritable.ranges;
}

static int protect(struct port *port, const uint64_t *addresses, size_t count)
{
    for (size_t first = 0, next = 1; first < count; next++) {
        if (next < count && addresses[next] <= addresses[next - 1] + PAGE_BYTES)
            continue;
        const struct range run = {addresses[first], addresses[next - 1] + PAGE_BYTES};
        const int result = port_protect(port, run, true);
        if (result < 0)
            return result;
        first = next;
    }
    return 0;
}

// Where writes do not wait, a page that has been opened meanwhile may have been read half written.
static void cancel_if_opened(struct order *order, struct view *view)
{
    struct range_set droppable = find_droppable(view);
    bool unchanged = true;
    for_each_run(run, order_batch(order))
        unchanged &= range_is_empty(ranges_first_outside(&droppable, range_of_run(run)));
    ranges_destroy(&droppable);
    if (!unchanged)
        order_cancel(order);
}

void drop_build_order(struct order *order, struct refusals *refusals, size_t most)
{
    struct ledger *const ledger = refusals->ledger;
    struct port *const port = ledger_port(ledger);
    uint64_t addresses[ORDER_PAGES];
    const size_t count = order_take(order, QUEUE_UNWRITABLE, most, addresses, ORDER_PAGES);
    sort_addresses(addresses, count);
    const int result = protect(port, addresses, count);
    struct range_set droppable = {0};
    if (count > 0 && result == 0)
        droppable = find_droppable(port->view);

    order_begin(order, ORDER_DROP);
    for (size_t i = 0; i < count; i++) {
        uint8_t bytes[PAGE_BYTES];
        if (i > 0 && addresses[i] == addresses[i - 1])
            continue;
        // The copy must stay this process's own until the order is done.
        const struct frame *const frame = page_unshare(ledger, frame_at(ledger, addresses[i]));
        if (!frame)
            break;
        if (result == -EAGAIN)
            page_requeue(ledger, frame);
        else if (!ranges_hold(&droppable, addresses[i]) ||
                 !port->view->type->read(port->view, addresses[i], bytes))
            refusal_busy(refusals, frame);
        else if (pages_save(frame, bytes))
            order_add(order, (struct order_run){.address = addresses[i], .pages = 1});
        else
            page_reprieve(frame);
    }
    ranges_destroy(&droppable);
    if (order_batch(order)->run_count > 0 && !port->traits.writes_wait)
        cancel_if_opened(order, port->view);
}

// Only sealed memory refuses to be discarded, and it stays sealed. A call can fail halfway, though,
// and a page that did go is stored.
void drop_absorb(const struct order *order, struct refusals *refusals, const struct frame *frame,
                 enum outcome outcome)
{
    struct view *const view = ledger_port(refusals->ledger)->view;
    uint8_t bytes[PAGE_BYTES];
    if (outcome == OUTCOME_DONE || !view->type->read(view, frame->address, bytes)) {
        page_evict(refusals->ledger, frame);
        return;
    }
    layout_note_sealed(order_layout(order), frame->address);
    refusal_abandon(refusals, frame->address);
}
