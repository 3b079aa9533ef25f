// Makes the tables that all ledgers share.
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "pager/engine/pages/room.h"

// When the policy resets R, the next use of the page has to become visible.
static void arm_slot(void *context, uint32_t slot)
{
    for_each_sibling(frame, context, slot)
        page_arm(frame);
}

static uint32_t find_neighbour(void *context, uint32_t slot, bool above)
{
    const struct pages *const pages = context;
    const struct frame *const frame = slot_first(pages, slot);
    const struct frame *const neighbour =
        frame_at(frame->ledger, above ? frame->address + PAGE_BYTES : frame->address - PAGE_BYTES);
    return frame_is_mapped(neighbour) && pages->context->unit_pages == 1 ? neighbour->slot
                                                                         : NO_SLOT;
}

// The limit can be raised later, so reserve address space for all of memory if that is to be had.
static bool reserve_tables(struct pages *pages)
{
    const size_t least = 2 * pages->context->settings.limit_bytes / PAGE_BYTES + 16 * ORDER_PAGES;
    const size_t all = (size_t)sysconf(_SC_PHYS_PAGES);
    const size_t sizes[] = {MIN(2 * all, STORE_MOST_COPIES), MIN(least, 2 * all)};
    for (size_t i = 0; i < LENGTH_OF(sizes); i++) {
        if (buffers_init(&pages->buffers, sizes[i]) &&
            arena_reserve(&pages->frames, sizes[i] * sizeof(struct frame)) &&
            arena_reserve(&pages->slots, sizes[i] * sizeof(struct slot)))
            return true;
        buffers_destroy(&pages->buffers);
        arena_destroy(&pages->frames);
    }
    return false;
}

static bool prepare(struct pages *pages, struct context *context)
{
    const struct policy_host host = {.reference_cleared = arm_slot,
                                     .probation_ended = copy_end_probation,
                                     .context = pages,
                                     .neighbour =
                                         context->settings.scope.exact ? NULL : find_neighbour};
    char unused[WIRE_TEXT_BYTES];
    pages->context = context;
    pages->frame_end = 1;
    pages->policy = policy_create(context->settings.policy, 0, &host, unused, sizeof unused);
    return pages->policy && reserve_tables(pages);
}

int pages_create(struct context *context, const struct store_config *store, struct pages **created)
{
    struct pages *const pages = memory_allocate(sizeof *pages);
    int result = -ENOMEM;
    if (pages && prepare(pages, context))
        result = store_create(store, &pages->buffers, &context->stats, &pages->store);
    else if (store->backing)
        store->backing->type->destroy(store->backing);
    if (result < 0) {
        pages_destroy(pages);
        return result;
    }
    *created = pages;
    return 0;
}

void pages_destroy(struct pages *pages)
{
    if (!pages)
        return;
    store_destroy(pages->store);
    policy_destroy(pages->policy);
    buffers_destroy(&pages->buffers);
    arena_destroy(&pages->frames);
    arena_destroy(&pages->slots);
    vacancies_destroy(&pages->vacant_frames);
    vacancies_destroy(&pages->vacant_slots);
    fifo_destroy(&pages->held);
    fifo_destroy(&pages->unstored);
    free(pages);
}

struct ledger *pages_open_ledger(struct pages *pages, struct port *port)
{
    struct ledger *const ledger = memory_allocate(sizeof *ledger);
    if (!ledger)
        return NULL;
    ledger->pages = pages;
    ledger->port = port;
    LIST_INSERT_HEAD(&pages->ledgers, ledger, peers);
    return ledger;
}

void pages_close_ledger(struct ledger *ledger)
{
    if (!ledger)
        return;
    ledger->closing = true;
    page_forget_range(ledger, TABLE_EVERYTHING);
    LIST_REMOVE(ledger, peers);
    table_destroy(&ledger->table);
    ranges_destroy(&ledger->kept);
    for (enum queue queue = 0; queue < QUEUE_COUNT; queue++)
        fifo_destroy(&ledger->queues[queue]);
    free(ledger);
}

const struct page_counts *pages_counts(const struct pages *pages)
{
    return &pages->counts;
}

struct policy *pages_policy(const struct pages *pages)
{
    return pages->policy;
}

struct store *pages_store(const struct pages *pages)
{
    return pages->store;
}

size_t pages_table_bytes(const struct pages *pages)
{
    size_t bytes = store_table_bytes(pages->store) + policy_memory_bytes(pages->policy) +
                   pages->frame_end * sizeof(struct frame) + pages->slot_end * sizeof(struct slot) +
                   vacancies_bytes(&pages->vacant_frames) + vacancies_bytes(&pages->vacant_slots) +
                   (pages->held.capacity + pages->unstored.capacity) * sizeof(uint64_t);
    const struct ledger *ledger;
    LIST_FOREACH(ledger, &pages->ledgers, peers) {
        const struct port *const port = ledger->port;
        bytes +=
            ledger->table.bytes + (port->type->table_bytes ? port->type->table_bytes(port) : 0);
        for (enum queue queue = 0; queue < QUEUE_COUNT; queue++)
            bytes += ledger->queues[queue].capacity * sizeof(uint64_t);
    }
    return bytes;
}

uint32_t pages_spare_buffers(const struct pages *pages)
{
    return buffers_count_spare(&pages->buffers);
}

void pages_set_spare_target(struct pages *pages, uint32_t buffers)
{
    pages->buffers.spare_target = buffers;
}

uint32_t pages_count_unstored(const struct pages *pages)
{
    return (uint32_t)pages->unstored.count;
}

const struct frame *pages_take_unstored(struct pages *pages)
{
    while (pages->unstored.count > 0) {
        const struct frame *const frame =
            frame_numbered(pages, (uint32_t)fifo_pop(&pages->unstored));
        if (frame->state == PAGE_DETACHED || (frame->state == PAGE_STANDBY && page_may_pack(frame)))
            return frame;
    }
    return NULL;
}

void pages_warm(const struct ledger *ledger, struct range range)
{
    const struct pages *const pages = ledger->pages;
    for (uint64_t address = range.start; address < range.end; address += PAGE_BYTES) {
        const uint32_t entry = table_get(&ledger->table, address);
        const void *const places[] = {store_stamp(pages->store, entry & ~ENTRY_FRAME),
                                      &frame_numbered(pages, entry & ~ENTRY_FRAME)->state};
        __builtin_prefetch(places[(entry & ENTRY_FRAME) != 0]);
    }
}

uint64_t pages_refault_distance(const struct pages *pages, struct page page)
{
    if (!page_is_evicted(page))
        return POLICY_NEVER;
    return ((pages->counts.units_chosen << 1 | 1) - *store_stamp(pages->store, page.copy)) >> 1;
}

bool pages_left_referenced(const struct pages *pages, struct page page)
{
    return page.state == PAGE_STORED && (*store_stamp(pages->store, page.copy) & 1);
}

void pages_note_scan(struct pages *pages)
{
    for (uint32_t number = 1; number < pages->frame_end; number++)
        frame_numbered(pages, number)->fresh = false;
}
