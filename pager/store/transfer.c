// Moves blocks between the cache and the backing, and tries again when a transfer fails.
#include <errno.h>
#include <stdlib.h>

#include "pager/os/bounds.h"
#include "pager/os/clock.h"
#include "pager/store/internal.h"

enum {
    MOST_TRIES = 3, // A failure that comes this often in a row is not a passing one.
    WRITE_PAUSE_US = 20000,
    // A read is timed only if it is a fault's, and has no stream ahead of it.
    SMALL_READ_BLOCKS = 2,
    SHALLOW_QUEUE = 4,
    SPARED_SPARSE_BLOCKS = 8,
    // Gaps take buffers that nobody has asked for, so they are read only among so few blocks.
    MOST_BRIDGING_BLOCKS = 96,
};

int store_enlist(const struct store *store, int epoll_fd)
{
    const struct backing *const backing = store->backing;
    return backing && backing->type->enlist ? backing->type->enlist(backing, epoll_fd) : 0;
}

int store_request(struct store *store, uint32_t number)
{
    struct cache *const cache = &store->cache;
    const struct copy *const copy = store_copy(store, number);
    for (uint32_t block = copy->block; block < copy_end_block(copy); block++) {
        uint32_t buffer = cache_find(cache, block);
        if (buffer == NO_BUFFER)
            buffer = cache_add(cache, block, SHELF_WANTED, false);
        if (buffer == NO_BUFFER)
            return -ENOMEM;
        const struct cached *const entry = cache_entry(cache, buffer);
        if (entry->failed_reads >= MOST_TRIES)
            return store->read_error;
        if (entry->shelf == SHELF_ARRIVED || entry->shelf == SHELF_POOL)
            cache_shelve(cache, buffer, entry->shelf); // It must outlast the wait for its partner.
    }
    return 0;
}

static bool is_on(const struct cache *cache, uint32_t block, enum shelf shelf)
{
    const uint32_t buffer = cache_find(cache, block);
    return buffer != NO_BUFFER && cache_entry(cache, buffer)->shelf == shelf;
}

static bool is_in_backing_alone(const struct store *store, uint32_t block)
{
    return block < store->blocks.end && blocks_holds(&store->blocks, block) > 0 &&
           cache_find(&store->cache, block) == NO_BUFFER;
}

// If a short gap parts a wanted block from the next, asks for the gap too, to save a request.
static void bridge_gap(struct store *store, uint32_t wanted)
{
    struct cache *const cache = &store->cache;
    uint32_t gap = 0;
    while (gap < store->backing->gap_blocks && is_in_backing_alone(store, wanted + gap + 1))
        gap++;
    if (!is_on(cache, wanted + gap + 1, SHELF_WANTED) ||
        cache->shelves[SHELF_WANTED].count + cache->shelves[SHELF_READING].count + gap >
            MOST_BRIDGING_BLOCKS)
        return;
    while (gap > 0 && cache_add(cache, wanted + gap, SHELF_WANTED, false) != NO_BUFFER)
        gap--;
}

static void bridge_gaps(struct store *store)
{
    const struct cache *const cache = &store->cache;
    const uint32_t count = cache->shelves[SHELF_WANTED].count;
    uint32_t buffer = cache->shelves[SHELF_WANTED].oldest;
    for (uint32_t i = 0; i < count && count > 1 && count < MOST_BRIDGING_BLOCKS; i++) {
        if (cache_entry(cache, buffer)->failed_reads == 0)
            bridge_gap(store, cache_entry(cache, buffer)->block);
        buffer = cache_entry(cache, buffer)->newer;
    }
}

// Starts one transfer of the oldest block on `from` together with its neighbours there.
static bool start_run(struct store *store, enum shelf from)
{
    struct cache *const cache = &store->cache;
    const struct cached *const oldest = cache_entry(cache, cache->shelves[from].oldest);
    // One bad block spoils a run, so a block whose read has failed is tried alone.
    const uint32_t most = oldest->failed_reads ? 1 : TRANSFER_MOST_BLOCKS;
    uint32_t first = oldest->block;
    uint32_t count = 1;
    while (count < most && is_on(cache, first + count, from))
        count++;
    for (; count < most && first > 0 && is_on(cache, first - 1, from); first--)
        count++;

    struct transfer *const transfer =
        memory_allocate(sizeof *transfer + count * sizeof *transfer->parts);
    if (!transfer)
        return false;
    const bool write = from == SHELF_OUTGOING;
    *transfer = (struct transfer){
        .write = write, .first_block = first, .block_count = count, .started_us = clock_now_us()};
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t buffer = cache_find(cache, first + i);
        transfer->parts[i] = (struct iovec){buffers_bytes(cache->buffers, buffer), PAGE_BYTES};
        cache_shelve(cache, buffer, write ? SHELF_WRITING : SHELF_READING);
        blocks_hold(&store->blocks, first + i);
    }
    ++*(write ? &store->writes_in_flight : &store->reads_in_flight);
    store->backing->type->start(store->backing, transfer);
    return true;
}

static void flush(const struct store *store)
{
    if (store->backing && store->backing->type->flush)
        store->backing->type->flush(store->backing);
}

bool store_submit(struct store *store)
{
    bool allocated = true;
    bridge_gaps(store);
    while (allocated && store->cache.shelves[SHELF_WANTED].count > 0 &&
           store->reads_in_flight < MOST_READS_IN_FLIGHT)
        allocated = start_run(store, SHELF_WANTED);
    flush(store);
    return allocated;
}

static void note_failed_write(struct store *store, int error, uint64_t now_us)
{
    if (error == -ETIMEDOUT ||
        (now_us >= store->write_pause_end_us && ++store->failed_writes >= MOST_TRIES))
        store->write_error = error;
    store->write_pause_end_us = now_us + WRITE_PAUSE_US;
}

static void finish_read(struct store *store, const struct transfer *transfer)
{
    store->reads_in_flight--;
    if (transfer->result < 0) {
        store->read_error = transfer->result;
    } else {
        store->stats->read_requests++;
        store->stats->pages_read += transfer->block_count;
    }
    if (transfer->block_count <= SMALL_READ_BLOCKS && store->reads_in_flight < SHALLOW_QUEUE) {
        const uint64_t took_us = clock_now_us() - transfer->started_us;
        average_in(&store->read_us, (double)took_us, 1.0 / 64);
        waiting_note_read(&store->waiting, took_us);
    }
    for (uint32_t i = 0; i < transfer->block_count; i++) {
        const uint32_t buffer = cache_find(&store->cache, transfer->first_block + i);
        struct cached *const entry = cache_entry(&store->cache, buffer);
        entry->failed_reads = transfer->result < 0 ? entry->failed_reads + 1 : 0;
        if (transfer->result == -ETIMEDOUT)
            entry->failed_reads = MOST_TRIES;
        const bool again = transfer->result < 0 && entry->failed_reads < MOST_TRIES;
        cache_shelve(&store->cache, buffer, again ? SHELF_WANTED : SHELF_ARRIVED);
        store_release_block(store, entry->block);
    }
}

// Blocks that could not be written stay in memory, so nothing is lost.
static void finish_write(struct store *store, const struct transfer *transfer)
{
    const uint64_t now_us = clock_now_us();
    store->writes_in_flight--;
    if (transfer->result < 0) {
        note_failed_write(store, transfer->result, now_us);
    } else {
        if (now_us >= store->write_pause_end_us + WRITE_PAUSE_US) {
            store->failed_writes = 0;
            store->write_error = 0;
        }
        store->stats->write_requests++;
        store->stats->pages_written += transfer->block_count;
        average_in(&store->write_us,
                   (double)(now_us - transfer->started_us) / transfer->block_count, 1.0 / 16);
    }
    for (uint32_t i = 0; i < transfer->block_count; i++) {
        const uint32_t buffer = cache_find(&store->cache, transfer->first_block + i);
        if (transfer->result < 0)
            cache_shelve(&store->cache, buffer, SHELF_OUTGOING);
        else
            cache_drop(&store->cache, buffer);
        store_release_block(store, transfer->first_block + i);
    }
}

bool store_poll(struct store *store)
{
    struct backing *const backing = store->backing;
    bool any = false;
    for (struct transfer *transfer; backing && (transfer = backing->type->collect(backing));
         any = true) {
        (transfer->write ? finish_write : finish_read)(store, transfer);
        free(transfer);
    }
    return any;
}

static void trim_shelf(struct store *store, enum shelf shelf, uint32_t most, uint32_t patience)
{
    struct cache *const cache = &store->cache;
    for (uint32_t buffer; (buffer = cache->shelves[shelf].oldest) != NO_BUFFER;) {
        if (cache->shelves[shelf].count <= most &&
            cache->pool_hits - cache_entry(cache, buffer)->shelved_at <= patience)
            return;
        if (cache_entry(cache, buffer)->dirty)
            pool_expel(store, buffer);
        else
            cache_drop(cache, buffer);
    }
}

// A block in the dock has been read, or is on its way to be written.
static void clear_dock(struct cache *cache, enum shelf shelf)
{
    for (uint32_t buffer = cache->shelves[shelf].oldest, newer; buffer != NO_BUFFER;
         buffer = newer) {
        newer = cache_entry(cache, buffer)->newer;
        if (dock_holds(&cache->buffers->dock, buffer))
            cache_drop(cache, buffer);
    }
}

static uint64_t start_writes(struct store *store, uint32_t batch, uint64_t now_us)
{
    const uint32_t *const outgoing = &store->cache.shelves[SHELF_OUTGOING].count;
    if (*outgoing < MAX(batch, 1))
        return CLOCK_NEVER;
    if (now_us < store->write_pause_end_us)
        return store->write_pause_end_us;
    while (*outgoing > batch / 2 && store->writes_in_flight < MOST_WRITES_IN_FLIGHT) {
        if (!start_run(store, SHELF_OUTGOING)) {
            note_failed_write(store, -ENOMEM, now_us);
            return store->write_pause_end_us;
        }
    }
    flush(store);
    return CLOCK_NEVER;
}

uint64_t store_trim(struct store *store, const struct store_budget *budget, uint64_t now_us)
{
    struct cache *const cache = &store->cache;
    placing_tend(store, budget->parcels);
    pool_compact(store, SPARED_SPARSE_BLOCKS);
    if (!store->backing) {
        store->most_pooled = budget->most;
        return CLOCK_NEVER;
    }
    store->pool_gathers = budget->pool_gathers;
    trim_shelf(store, SHELF_POOL, budget->pool, budget->pool_patience);
    trim_shelf(store, SHELF_ARRIVED, budget->read_ahead, UINT32_MAX);
    struct dock *const dock = &cache->buffers->dock;
    const bool docking = store->backing->joins_parts && placing_is_raw(store);
    const uint64_t dock_due_us = dock_tend(dock, docking ? budget->dock : 0, now_us);
    if (dock->closing) {
        clear_dock(cache, SHELF_ARRIVED);
        clear_dock(cache, SHELF_POOL);
        dock_close(dock);
    }
    const uint64_t write_due_us =
        start_writes(store, dock->closing ? 1 : budget->write_batch, now_us);
    return MIN(dock_due_us, write_due_us);
}
